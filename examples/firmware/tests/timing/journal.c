/* A tally's life in a journal: store, open after a store that was cut short, read, and spend. */
#include "inputs.h"
#include "ram_flash.h"
#include "try.h"

static geodp_device device;
static geodp_journal journal;
static uint8_t counts[ROOM], memory[ROOM];

int main(void) {
    const uint8_t *saved;
    size_t size;
    TRY(start_counting(&device, counts));
    TRY(geodp_journal_create(&journal, &FLASH, &device, NULL));
    TRY(geodp_device_save(&device, &saved, &size, NULL));
    TRY(geodp_journal_store_tally(&journal, saved, size, NULL));
    geodp_device_wipe(&device);

    /* The second record is in the first page. The other gets its counts, as if an erasure had stopped after two blocks. */
    copy(&pages[1][2 * BLOCK / 4], &pages[0][2 * BLOCK / 4], PAGE_SIZE - 2 * BLOCK);
    TRY(geodp_journal_open(&journal, &FLASH, NULL));
    TRY(geodp_journal_read(&journal, 0, counts, size, NULL));
    TRY(geodp_device_resume(&device, plan_bytes, settings.plan_size, counts, sizeof counts, NULL));

    return geodp_device_spend(&device, &journal, "tag", 3, secret_entropy, NULL, memory, sizeof memory, &size, NULL);
}
