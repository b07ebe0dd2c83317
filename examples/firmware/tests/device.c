/* Reports from the prepared plan in case.h, in buffers of exactly its sizes. It links nothing else of the library.
 *
 * Each step is gauged, or, if there is a file `dump`, leaves a copy of RAM under its name. */
#include "board.h"
#include "case.h"
#include "files.h"
#include "gauges.h"
#include "print.h"
#include "try.h"

/* The clock that counts instructions is too coarse for shorter runs. */
enum { GAUGED_REPEATS = 1000 };

static geodp_device device;
/* Both are used from their second byte: a Cortex-M0 faults on any word that is read as if it were aligned. */
static _Alignas(4) uint8_t counts[CASE_TALLY_SIZE + 1], frame[CASE_MEASURE_SIZE + 1];
static size_t frame_size;
static uint8_t tag[6];
static geodp_entropy_fn entropy;

/* The file `records` is a list of these. One with no repeats ends a period. */
static struct {
    int32_t readings[CASE_AXES];
    uint32_t repeats;
} record;

static int32_t init(void) {
    return geodp_device_init(&device, case_prepared, sizeof case_prepared, counts + 1, CASE_TALLY_SIZE, NULL);
}

static int32_t add(void) {
    for (uint32_t left = record.repeats; left > 0; left--) TRY(geodp_device_add(&device, record.readings, CASE_AXES, NULL));
    return GEODP_OK;
}

static int32_t save(void) {
    const uint8_t *saved;
    size_t length;
    TRY(geodp_device_save(&device, &saved, &length, NULL));
    return saved == counts + 1 && length == CASE_TALLY_SIZE ? GEODP_OK : GEODP_INTERNAL;
}

static int32_t resume(void) {
    return geodp_device_resume(&device, case_prepared, sizeof case_prepared, counts + 1, CASE_TALLY_SIZE, NULL);
}

/* Takes the generator's place if there is a file `deep`, to leave the seed below the library's wipe. */
static int32_t deep_entropy(void *context, uint8_t *bytes, size_t length) {
    uint8_t buffer[960];
    TRY(board_entropy(context, buffer, length));
    for (size_t i = 0; i < length; i++) bytes[i] = buffer[i];
    return GEODP_OK;
}

static int32_t measure(void) {
    return geodp_device_measure(&device, tag, sizeof tag, entropy, NULL, frame + 1, CASE_MEASURE_SIZE, &frame_size, NULL);
}

int main(void) {
    const bool dumping = file_read("dump", 0, tag, 1);
    int32_t (*step)(const char *, int32_t (*)(void)) = dumping ? dump_after : gauge;
    entropy = file_read("deep", 0, tag, 1) ? deep_entropy : board_entropy;
    if (!file_read("tag", 0, tag, sizeof tag)) return 1;
    TRY(step("init", init));
    for (size_t offset = 0; file_read("records", offset, &record, sizeof record); offset += sizeof record) {
        TRY(record.repeats == GAUGED_REPEATS ? step("add", add) : add());
        if (record.repeats > 0) continue;
        TRY(step("save", save));
        if (dumping && !file_write("tally", 0, counts + 1, CASE_TALLY_SIZE)) return 1;
        /* As after a reset, nothing but the saved bytes is left. */
        device = (geodp_device){0};
        TRY(step("resume", resume));
        TRY(step("measure", measure));
        print_line("frame", frame + 1, frame_size);
        TRY(init());
    }
    geodp_device_wipe(&device);
    return 0;
}
