/* Bad prepared plans, saved tallies, buffers and generators must each give their status, on the device itself. */
#include "case.h"
#include "faults.h"
#include "geodp.h"

static geodp_device device;
static uint8_t copy[sizeof case_prepared];
static uint8_t counts[CASE_TALLY_SIZE], saved[CASE_TALLY_SIZE], frame[CASE_MEASURE_SIZE];
static const int32_t reading = 1;

static void copy_bytes(uint8_t *to, const uint8_t *from, size_t length) {
    for (size_t i = 0; i < length; i++) to[i] = from[i];
}

static int32_t init(size_t length) { return geodp_device_init(&device, copy, length, counts, sizeof counts, NULL); }

static int32_t add(void) { return geodp_device_add(&device, &reading, 1, NULL); }

static void damaged_plans_are_refused(void) {
    copy_bytes(copy, case_prepared, sizeof copy);
    for (size_t length = 0; length < sizeof copy; length++) CHECK(init(length) == GEODP_DAMAGED);
    for (size_t bit = 0; bit < 8 * sizeof copy; bit++) {
        copy[bit / 8] ^= 1 << bit % 8;
        CHECK(init(sizeof copy) == (raises_version(bit) ? GEODP_NEWER_VERSION : GEODP_DAMAGED));
        copy[bit / 8] ^= 1 << bit % 8;
    }
    CHECK(add() == GEODP_INVALID_HANDLE);
    CHECK(geodp_device_init(&device, copy, sizeof copy, counts, sizeof counts - 1, NULL) == GEODP_BUFFER_TOO_SMALL);
    CHECK(init(sizeof copy) == GEODP_OK);
    report("flipped_bits", 8 * sizeof copy);
}

static void save_to(uint8_t *to) {
    const uint8_t *bytes;
    size_t length;
    CHECK(geodp_device_save(&device, &bytes, &length, NULL) == GEODP_OK && length == sizeof saved);
    copy_bytes(to, bytes, length);
}

static int32_t resume(void) { return geodp_device_resume(&device, copy, sizeof copy, counts, sizeof counts, NULL); }

static void damaged_tallies_are_refused_and_wiped(void) {
    enum { PLAN_ID = 20, PLAN_ID_END = 28 };
    CHECK(add() == GEODP_OK);
    save_to(saved);
    geodp_device_wipe(&device);
    for (size_t bit = 0; bit < 8 * sizeof saved; bit++) {
        bool other_plan = bit / 8 >= PLAN_ID && bit / 8 < PLAN_ID_END;
        copy_bytes(counts, saved, sizeof saved);
        counts[bit / 8] ^= 1 << bit % 8;
        CHECK(resume() == (other_plan ? GEODP_MISMATCH : raises_version(bit) ? GEODP_NEWER_VERSION : GEODP_DAMAGED));
        CHECK(is_blank(counts, sizeof counts));
    }
    copy_bytes(counts, saved, sizeof saved);
    CHECK(resume() == GEODP_OK);
}

static int32_t measure_with(geodp_entropy_fn entropy, void *context, size_t room) {
    size_t length;
    return geodp_device_measure(&device, NULL, 0, entropy, context, frame, room, &length, NULL);
}

static bool nothing_was_written(void) { return is_blank(frame, sizeof frame); }

static void failures_release_nothing_and_keep_the_counts(void) {
    for (size_t i = 0; i < sizeof faults / sizeof *faults; i++) {
        CHECK(measure_with(faulty_entropy, &faults[i], sizeof frame) == GEODP_ENTROPY && nothing_was_written());
    }
    CHECK(measure_with(NULL, NULL, sizeof frame) == GEODP_ENTROPY && nothing_was_written());
    CHECK(measure_with(board_entropy, NULL, sizeof frame - 1) == GEODP_BUFFER_TOO_SMALL && nothing_was_written());
    uint8_t kept[sizeof saved];
    save_to(kept);
    for (size_t i = 0; i < sizeof saved; i++) CHECK(kept[i] == saved[i]);
}

static void counts_are_measured_once(void) {
    CHECK(measure_with(board_entropy, NULL, sizeof frame) == GEODP_OK && !nothing_was_written());
    CHECK(is_blank(counts, sizeof counts));
    CHECK(measure_with(board_entropy, NULL, sizeof frame) == GEODP_INVALID_ARGUMENT && add() == GEODP_INVALID_ARGUMENT);
}

int main(void) {
    damaged_plans_are_refused();
    damaged_tallies_are_refused_and_wiped();
    failures_release_nothing_and_keep_the_counts();
    counts_are_measured_once();
    return 0;
}
