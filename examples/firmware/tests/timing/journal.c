/* A tally's life in a journal: store, open after a store that was cut short, read, and spend. */
#include "inputs.h"
#include "try.h"

/* In RAM, where the secrets are followed. Pages are small, since every instruction is traced. */
enum { PAGES = 2, PAGE_SIZE = 512, BLOCK = 32 };
static uint32_t pages[PAGES][PAGE_SIZE / 4];

static geodp_device device;
static geodp_journal journal;
static uint8_t counts[ROOM], memory[ROOM];

/* By words, so that a Cortex-M0 faults on a block that is not aligned. */
static int32_t copy(volatile uint32_t *to, const uint32_t *from, size_t size) {
    for (size_t i = 0; i < size / 4; i++) to[i] = from[i];
    return 0;
}

static int32_t read(void *context, uint32_t page, uint32_t offset, uint8_t *bytes, size_t size) {
    return (void)context, copy((uint32_t *)bytes, &pages[page][offset / 4], size);
}

static int32_t program(void *context, uint32_t page, uint32_t offset, const uint8_t *bytes, size_t size) {
    return (void)context, copy(&pages[page][offset / 4], (const uint32_t *)bytes, size);
}

static int32_t erase(void *context, uint32_t page) {
    static const uint32_t BLANK[PAGE_SIZE / 4];
    return (void)context, copy(pages[page], BLANK, PAGE_SIZE);
}

static const geodp_flash FLASH = {read, program, erase, NULL, PAGES, PAGE_SIZE};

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
