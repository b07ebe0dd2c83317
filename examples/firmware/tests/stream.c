/* A prepared stream from case.h, in buffers of exactly its sizes, with a reset after each step.
 *
 * Each call is gauged, or, if there is a file `dump`, leaves a copy of RAM under its name. */
#include "board.h"
#include "case.h"
#include "files.h"
#include "gauges.h"
#include "print.h"
#include "try.h"

static geodp_device_stream stream;
/* Each is used from its second byte: a Cortex-M0 faults on any word that is read as if it were aligned. */
static _Alignas(4) uint8_t state[CASE_STATE_SIZE + 1], scratch[CASE_STEP_SIZE + 1], measurement[CASE_OUTPUT_SIZE + 1];
static uint8_t tag[6];
static uint32_t taken;

/* The file `records` is a list of these. One with no repeats ends a step. */
static struct {
    int32_t readings[CASE_AXES];
    uint32_t repeats;
} record;

static int32_t start(void) {
    return geodp_device_stream_start(&stream, case_prepared, sizeof case_prepared, state + 1, CASE_STATE_SIZE, NULL);
}

static int32_t step(void) {
    return geodp_device_stream_step(&stream, taken + 1, board_entropy, NULL, scratch + 1, CASE_STEP_SIZE, NULL);
}

static int32_t save(void) {
    const uint8_t *saved;
    size_t length;
    TRY(geodp_device_stream_save(&stream, &saved, &length, NULL));
    return saved == state + 1 && length == CASE_STATE_SIZE ? GEODP_OK : GEODP_INTERNAL;
}

static int32_t resume(void) {
    return geodp_device_stream_resume(&stream, case_prepared, sizeof case_prepared, state + 1, CASE_STATE_SIZE, NULL);
}

static int32_t output(void) {
    return geodp_device_stream_output(&stream, tag, sizeof tag, measurement + 1, CASE_OUTPUT_SIZE, NULL);
}

static int32_t print_totals(void) {
#ifdef CASE_TOTALS
    for (size_t query = 0; query < CASE_TOTALS; query++) {
        geodp_shown shown;
        TRY(geodp_device_stream_total(&stream, query, &shown, NULL));
        print_line("shown", (const uint8_t *)&shown, sizeof shown);
    }
#endif
    return GEODP_OK;
}

int main(void) {
    const bool dumping = file_read("dump", 0, tag, 1);
    int32_t (*call)(const char *, int32_t (*)(void)) = dumping ? dump_after : gauge;
    if (!file_read("tag", 0, tag, sizeof tag)) return 1;
    TRY(call("start", start));
    for (size_t offset = 0; file_read("records", offset, &record, sizeof record); offset += sizeof record) {
        for (uint32_t left = record.repeats; left > 0; left--) {
            TRY(geodp_device_stream_add(&stream, record.readings, CASE_AXES, NULL));
        }
        if (record.repeats > 0) continue;
        TRY(call("step", step));
        if (dumping && !file_write("stepped", 0, state + 1, CASE_STATE_SIZE)) return 1;
        TRY(call("save", save));
        if (dumping && !file_write("saved", 0, state + 1, CASE_STATE_SIZE)) return 1;
        /* As after a reset, nothing but the saved bytes is left. */
        stream = (geodp_device_stream){0};
        TRY(call("resume", resume));
        TRY(geodp_device_stream_steps_taken(&stream, &taken, NULL));
        TRY(call("output", output));
        print_line("output", measurement + 1, CASE_OUTPUT_SIZE);
        TRY(print_totals());
    }
    geodp_device_stream_wipe(&stream);
    return 0;
}
