/* Bad plans and bad generators must each give their status, on the device itself. */
#include "faults.h"

#include "case.h"
#include "try.h"

static geodp_options options;
static geodp_plan plan;
static geodp_tally tally;
static uint8_t copy[sizeof case_plan];
static uint8_t counts[CASE_TALLY_SIZE], scratch[CASE_MEASURE_SIZE], measurement[CASE_MEASUREMENT_SIZE];

static int32_t open_copy(size_t length) { return geodp_plan_open_for_measuring(&plan, copy, length, NULL); }

static void damaged_plans_are_refused(void) {
    for (size_t i = 0; i < sizeof copy; i++) copy[i] = case_plan[i];
    for (size_t length = 0; length < sizeof copy; length++) CHECK(open_copy(length) == GEODP_DAMAGED);
    for (size_t bit = 0; bit < 8 * sizeof copy; bit++) {
        copy[bit / 8] ^= 1 << bit % 8;
        CHECK(open_copy(sizeof copy) == (raises_version(bit) ? GEODP_NEWER_VERSION : GEODP_DAMAGED));
        copy[bit / 8] ^= 1 << bit % 8;
    }
    CHECK(geodp_tally_init(&tally, &plan, &options, counts, sizeof counts, NULL) != GEODP_OK);
    CHECK(open_copy(sizeof copy) == GEODP_OK);
    report("flipped_bits", 8 * sizeof copy);
}

static int32_t measure_with(geodp_entropy_fn entropy, void *context) {
    TRY(geodp_options_set_entropy(&options, entropy, context, NULL));
    return geodp_measure(&tally, &options, measurement, sizeof measurement, scratch, sizeof scratch, NULL);
}

static bool nothing_was_written(void) { return is_blank(measurement, sizeof measurement); }

static void bad_generators_release_nothing(void) {
    const uint32_t bin = 1;
    CHECK(geodp_tally_init(&tally, &plan, &options, counts, sizeof counts, NULL) == GEODP_OK);
    CHECK(geodp_tally_add(&tally, &bin, 1, 5, NULL) == GEODP_OK);
    for (size_t i = 0; i < sizeof faults / sizeof *faults; i++) {
        CHECK(measure_with(faulty_entropy, &faults[i]) == GEODP_ENTROPY && nothing_was_written());
    }
    CHECK(measure_with(NULL, NULL) == GEODP_ENTROPY && nothing_was_written());
    /* The counts outlived the failures, and can be measured exactly once. */
    CHECK(measure_with(board_entropy, NULL) == GEODP_OK && !nothing_was_written());
    CHECK(measure_with(board_entropy, NULL) == GEODP_INVALID_ARGUMENT);
}

int main(void) {
    geodp_options_init(&options);
    TRY(geodp_options_set_real(&options, GEODP_OPTION_RHO, 0.5, NULL));
    damaged_plans_are_refused();
    bad_generators_release_nothing();
    return 0;
}
