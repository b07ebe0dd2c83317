/* A stream with no prepared plan: checks and calibrates `plan` for the file `terms`, and takes a step for each run of `cells`. */
#include "board.h"
#include "files.h"
#include "print.h"
#include "try.h"

enum { ROOM = 1 << 11, MOST_AXES = 4 };

static geodp_options options;
static geodp_plan plan;
static geodp_tally tally;
static geodp_stream stream;
static uint8_t saved[ROOM], state[2 * ROOM], counts[ROOM / 4], scratch[ROOM / 2], tag[6];

static struct {
    double epsilon, delta;
    uint32_t plan_size, contributions, enforced, min_gap;
} terms;

static int32_t set_options(void) {
    geodp_options_init(&options);
    TRY(geodp_options_set_real(&options, GEODP_OPTION_EPSILON, terms.epsilon, NULL));
    if (terms.delta > 0) TRY(geodp_options_set_real(&options, GEODP_OPTION_DELTA, terms.delta, NULL));
    TRY(geodp_options_set_integer(&options, GEODP_OPTION_CONTRIBUTIONS, terms.contributions, NULL));
    TRY(geodp_options_set_integer(&options, GEODP_OPTION_CONTRIBUTIONS_ENFORCED, terms.enforced, NULL));
    TRY(geodp_options_set_integer(&options, GEODP_OPTION_MIN_GAP, terms.min_gap, NULL));
    TRY(geodp_options_set_integer(&options, GEODP_OPTION_TIMING_SAFE, 1, NULL));
    TRY(geodp_options_set_bytes(&options, GEODP_OPTION_TAG, tag, sizeof tag, NULL));
    return geodp_options_set_entropy(&options, board_entropy, NULL, NULL);
}

static int32_t start_tally(void) { return geodp_tally_init(&tally, &plan, &options, counts, sizeof counts, NULL); }

int main(void) {
    if (!file_read("terms", 0, &terms, sizeof terms) || !file_read("tag", 0, tag, sizeof tag)) return 1;
    if (terms.plan_size > sizeof saved || !file_read("plan", 0, saved, terms.plan_size)) return 1;
    TRY(set_options());
    TRY(geodp_plan_open_for_measuring(&plan, saved, terms.plan_size, NULL));
    TRY(geodp_stream_start(&stream, &plan, &options, state, sizeof state, NULL));
    if (terms.min_gap > 0) TRY(geodp_options_set_integer(&options, GEODP_OPTION_CONTRIBUTIONS, 1, NULL));
    TRY(start_tally());
    /* A count of zero ends a step. */
    struct {
        uint32_t count, axes, bins[MOST_AXES];
    } cell;
    for (size_t offset = 0; file_read("cells", offset, &cell, sizeof cell); offset += sizeof cell) {
        if (cell.count > 0) {
            TRY(geodp_tally_add(&tally, cell.bins, cell.axes, cell.count, NULL));
            continue;
        }
        TRY(geodp_stream_step(&stream, &tally, &options, scratch, sizeof scratch, NULL));
        TRY(geodp_stream_output(&stream, &options, scratch, sizeof scratch, NULL));
        print_line("output", scratch, geodp_measurement_size(&plan));
        TRY(start_tally());
    }
    return 0;
}
