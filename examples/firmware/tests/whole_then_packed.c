/* The host's way to a frame, with no prepared plan: checks and calibrates `plan`, measures `cells`, and packs. */
#include <stdio.h>

#include "board.h"
#include "files.h"
#include "print.h"
#include "try.h"

enum { ROOM = 1 << 22, MOST_AXES = 4 };

static geodp_options options;
static geodp_plan plan;
static geodp_tally tally;
static uint8_t saved[ROOM], counts[ROOM], scratch[ROOM], measurement[ROOM], tag[6];

static int32_t set_options(void) {
    geodp_options_init(&options);
    TRY(geodp_options_set_real(&options, GEODP_OPTION_EPSILON, 1.0, NULL));
    TRY(geodp_options_set_real(&options, GEODP_OPTION_DELTA, 1e-6, NULL));
    TRY(geodp_options_set_integer(&options, GEODP_OPTION_TIMING_SAFE, 1, NULL));
    TRY(geodp_options_set_bytes(&options, GEODP_OPTION_TAG, tag, sizeof tag, NULL));
    return geodp_options_set_entropy(&options, board_entropy, NULL, NULL);
}

int main(void) {
    FILE *file = fopen("plan", "rb");
    if (!file || !file_read("tag", 0, tag, sizeof tag)) return 1;
    TRY(set_options());
    TRY(geodp_plan_open_for_measuring(&plan, saved, fread(saved, 1, sizeof saved, file), NULL));
    TRY(geodp_tally_init(&tally, &plan, &options, counts, sizeof counts, NULL));
    struct {
        uint32_t count, axes, bins[MOST_AXES];
    } cell;
    for (size_t offset = 0; file_read("cells", offset, &cell, sizeof cell); offset += sizeof cell) {
        TRY(geodp_tally_add(&tally, cell.bins, cell.axes, cell.count, NULL));
    }
    size_t length = geodp_measurement_size(&plan), frame_size;
    TRY(geodp_measure(&tally, &options, measurement, length, scratch, sizeof scratch, NULL));
    TRY(geodp_pack(&plan, measurement, length, scratch, sizeof scratch, &frame_size, NULL));
    print_line("measurement", measurement, length);
    print_line("frame", scratch, frame_size);
    return 0;
}
