/* The calls of device.c with a journal's beside them, for the prepared plan in case.h, which has a total.
 *
 * Each step is gauged, or, if there is a file `dump`, leaves a copy of RAM under its name. The flash is in a file. */
#include "board.h"
#include "case.h"
#include "files.h"
#include "gauges.h"
#include "try.h"

static const geodp_flash FLASH = {board_read, board_program, board_erase, NULL, BOARD_PAGES, BOARD_PAGE_SIZE};

static geodp_device device;
static geodp_journal journal;
static uint8_t counts[CASE_TALLY_SIZE], frame[CASE_MEASURE_SIZE];
static size_t length;

static int32_t create(void) { return geodp_journal_create(&journal, &FLASH, &device, NULL); }

static int32_t open(void) { return geodp_journal_open(&journal, &FLASH, NULL); }

static int32_t store(void) { return geodp_journal_store_tally(&journal, counts, sizeof counts, NULL); }

static int32_t read(void) { return geodp_journal_read(&journal, 0, counts, sizeof counts, NULL); }

static int32_t clear(void) { return geodp_journal_clear(&journal, NULL); }

static int32_t spend(void) {
    return geodp_device_spend(&device, &journal, "tag", 3, board_entropy, NULL, frame, sizeof frame, &length, NULL);
}

/* So many different counts that no run of them is in RAM by chance. */
static int32_t count(void) {
    for (int32_t bin = 0; bin < 64; bin++) {
        const int32_t watts = 100 * bin;
        for (int left = 37 * bin * bin % 101; left > 0; left--) TRY(geodp_device_add(&device, &watts, 1, NULL));
    }
    const uint8_t *saved;
    TRY(geodp_device_save(&device, &saved, &length, NULL));
    return file_write("tally", 0, saved, length) ? GEODP_OK : GEODP_INTERNAL;
}

int main(void) {
    int32_t (*step)(const char *, int32_t (*)(void)) = file_read("dump", 0, frame, 1) ? dump_after : gauge;
    TRY(geodp_device_init(&device, case_prepared, sizeof case_prepared, counts, sizeof counts, NULL));
    TRY(step("create", create));
    TRY(count());
    TRY(step("store", store));
    geodp_device_wipe(&device);
    TRY(step("open", open));
    TRY(step("read", read));
    TRY(geodp_device_resume(&device, case_prepared, sizeof case_prepared, counts, sizeof counts, NULL));
    TRY(step("spend", spend));
    TRY(step("clear", clear));

    geodp_journal_state state;
    uint64_t reports_left;
    TRY(geodp_journal_describe(&journal, &state, NULL));
    TRY(geodp_device_reports_left(&device, &journal, &reports_left, NULL));
    report("reports", state.reports);
    report("left", (uint32_t)reports_left);
    return 0;
}
