/* Shares from the prepared plan in case.h, in buffers of exactly its sizes: once alone, and once through a journal. With SEALED
 * they are sealed to the keys in the files `a` and `b`.
 *
 * Each step is gauged, or, if there is a file `dump`, leaves a copy of RAM under its name. */
#include "board.h"
#include "case.h"
#include "files.h"
#include "gauges.h"
#include "print.h"
#include "try.h"

static const geodp_flash FLASH = {board_read, board_program, board_erase, NULL, BOARD_PAGES, BOARD_PAGE_SIZE};

static geodp_device device;
static geodp_journal journal;
/* Both are used from their second byte: a Cortex-M0 faults on any word that is read as if it were aligned. */
static _Alignas(4) uint8_t counts[CASE_TALLY_SIZE + 1], memory[CASE_SHARES_SIZE + 1];
static geodp_sharing sharing = {"day", 3, "device", 6, NULL, board_entropy, NULL};
static geodp_shares shares;

/* The file `counts` has a byte for each bin, which is 100 wide. */
static int32_t count(void) {
    uint8_t left;
    TRY(geodp_device_init(&device, case_prepared, sizeof case_prepared, counts + 1, CASE_TALLY_SIZE, NULL));
    for (int32_t watts = 0; file_read("counts", watts / 100, &left, 1); watts += 100) {
        for (; left > 0; left--) TRY(geodp_device_add(&device, &watts, 1, NULL));
    }
    const uint8_t *saved;
    size_t length;
    TRY(geodp_device_save(&device, &saved, &length, NULL));
    return geodp_device_resume(&device, case_prepared, sizeof case_prepared, counts + 1, length, NULL);
}

static int32_t share(void) { return geodp_device_share(&device, &sharing, memory + 1, CASE_SHARES_SIZE, &shares, NULL); }

static int32_t store(void) {
    return geodp_device_store_shares(&device, &journal, &sharing, memory + 1, CASE_SHARES_SIZE, &shares, NULL);
}

#ifdef SEALED
static int32_t take_keys(void) {
    static geodp_server_keys keys;
    uint8_t a[GEODP_KEY_BYTES], b[GEODP_KEY_BYTES];
    if (!file_read("a", 0, a, sizeof a) || !file_read("b", 0, b, sizeof b)) return 1;
    sharing.keys = &keys;
    return geodp_server_keys_init(&keys, a, sizeof a, b, sizeof b, NULL);
}
#else
static int32_t take_keys(void) { return GEODP_OK; }
#endif

int main(void) {
    int32_t (*step)(const char *, int32_t (*)(void)) = file_read("dump", 0, memory, 1) ? dump_after : gauge;
    TRY(take_keys());
    TRY(count());
    TRY(step("share", share));
    print_line("first", shares.a, shares.a_size + shares.b_size);

    TRY(count());
    TRY(geodp_journal_create(&journal, &FLASH, &device, NULL));
    TRY(step("store", store));
    TRY(geodp_journal_open(&journal, &FLASH, NULL));
    TRY(geodp_journal_read(&journal, 0, memory, shares.a_size + shares.b_size, NULL));
    print_line("second", memory, shares.a_size + shares.b_size);
    return 0;
}
