/* Plans, measures and estimates on the device: a private CDF of one period's events, with no host and no heap. */
#include "board.h"
#include "print.h"
#include "try.h"

enum { BINS = 32 };

/* A public bound on the events in a period. With so few, fitting a real histogram removes much of the noise. */
enum { MOST_EVENTS = 40 };

static geodp_options options;
static geodp_plan plan;

/* Planning's sizes come from geodp_plan_gaussian_size, and every call refuses a buffer that is too small. */
static uint8_t plan_memory[3 * 1024];
static uint8_t scratch[32 * 1024];
static uint8_t measurement[1024];

static int32_t make_plan(void) {
    static geodp_workload workload;
    static uint8_t memory[GEODP_WORKLOAD_SIZE(1, 1, 1, 0)];
    const uint32_t bins = BINS;
    const geodp_factor prefixes = {.kind = GEODP_FACTOR_PREFIX, .axis = 0};
    TRY(geodp_workload_init(&workload, &bins, 1, memory, sizeof memory, NULL));
    TRY(geodp_workload_add(&workload, &prefixes, 1, NULL));
    TRY(geodp_workload_finish(&workload, NULL));
    return geodp_plan_gaussian(&plan, &workload, &options, plan_memory, sizeof plan_memory, scratch, sizeof scratch, NULL);
}

static int32_t measure(void) {
    static geodp_tally tally;
    static uint8_t counts[1024];
    TRY(geodp_tally_init(&tally, &plan, &options, counts, sizeof counts, NULL));
    int32_t reading;
    for (board_signal signal; (signal = board_wait(&reading)) != BOARD_END_OF_PERIOD;) {
        if (signal == BOARD_TICK) continue;
        /* Stopping at a reading that is out of range would show that there was one. */
        const uint32_t bin = reading < 0 ? 0 : reading < BINS ? reading : BINS - 1;
        TRY(geodp_tally_add(&tally, &bin, 1, 1, NULL));
    }
    int32_t status = geodp_measure(&tally, &options, measurement, sizeof measurement, scratch, sizeof scratch, NULL);
    geodp_tally_wipe(&tally);
    return status;
}

static int32_t estimate(void) {
    static geodp_estimator estimator;
    static uint8_t sums[512];
    static double unbiased[BINS], std_errors[BINS], nearest[BINS];
    TRY(geodp_estimator_init(&estimator, &plan, sums, sizeof sums, NULL));
    TRY(geodp_estimator_add(&estimator, measurement, geodp_measurement_size(&plan), NULL));

    geodp_answers answers = {.queries = BINS, .answers = unbiased, .std_errors = std_errors};
    TRY(geodp_estimate(&estimator, &options, &answers, NULL, scratch, sizeof scratch, NULL));

    /* A second estimate from the same measurement costs no privacy. */
    answers = (geodp_answers){.queries = BINS, .answers = nearest};
    TRY(geodp_options_set_integer(&options, GEODP_OPTION_PROJECTION, GEODP_PROJECTION_NEAREST, NULL));
    TRY(geodp_options_set_integer(&options, GEODP_OPTION_MAX_RECORDS, MOST_EVENTS, NULL));
    TRY(geodp_estimate(&estimator, &options, &answers, NULL, scratch, sizeof scratch, NULL));

    print("bin,answer,std_error,nearest\n");
    for (uint32_t bin = 0; bin < BINS; bin++) {
        print_unsigned(bin);
        print(","), print_decimal(unbiased[bin]);
        print(","), print_decimal(std_errors[bin]);
        print(","), print_decimal(nearest[bin]);
        print("\n");
    }
    return GEODP_OK;
}

int main(void) {
    geodp_options_init(&options);
    TRY(geodp_options_set_real(&options, GEODP_OPTION_EPSILON, 1.0, NULL));
    TRY(geodp_options_set_real(&options, GEODP_OPTION_DELTA, 1e-6, NULL));
    TRY(geodp_options_set_entropy(&options, board_entropy, NULL, NULL));
    TRY(make_plan());
    TRY(measure());
    return estimate();
}
