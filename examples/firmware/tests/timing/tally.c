/* A release from a plan that is not prepared, with either kind of sampler. */
#include "inputs.h"
#include "try.h"

/* The envelope's header, the plan's hash and the limit on contributions. The counts follow. */
enum { PUBLIC_BYTES = 20 + 32 + 5 };

static geodp_options options;
static geodp_plan plan;
static geodp_tally tally, reopened;
static uint8_t counts[ROOM], stored[ROOM], scratch[ROOM], measurement[ROOM];

int main(void) {
    if (!read_inputs()) return 1;
    geodp_options_init(&options);
    TRY(geodp_options_set_real(&options, (int32_t)settings.budget_option, settings.budget, NULL));
    TRY(geodp_options_set_integer(&options, GEODP_OPTION_TIMING_SAFE, settings.timing_safe, NULL));
    TRY(geodp_options_set_entropy(&options, secret_entropy, NULL, NULL));
    TRY(geodp_plan_open_for_measuring(&plan, plan_bytes, settings.plan_size, NULL));

    TRY(geodp_tally_init(&tally, &plan, &options, counts, sizeof counts, NULL));
    mark_counts(counts, PUBLIC_BYTES, geodp_tally_size(&plan));
    for (size_t event = 0; event < EVENTS; event++) {
        uint64_t records = 1;
        mark_counts((const uint8_t *)&records, 0, sizeof records);
        TRY(geodp_tally_add(&tally, settings.events[event], settings.axes, records, NULL));
    }

    const uint8_t *saved;
    size_t size;
    TRY(geodp_tally_save(&tally, &saved, &size, NULL));
    TRY(geodp_tally_open(&reopened, &plan, saved, size, stored, sizeof stored, NULL));

    return geodp_measure(&reopened, &options, measurement, sizeof measurement, scratch, sizeof scratch, NULL);
}
