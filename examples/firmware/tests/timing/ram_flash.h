/* Flash for a journal. */
#ifndef RAM_FLASH_H
#define RAM_FLASH_H

#include "geodp.h"

/* In RAM, where the secrets are followed. Pages are small, since every instruction is traced. */
enum { PAGES = 2, PAGE_SIZE = 512, BLOCK = 32 };
static uint32_t pages[PAGES][PAGE_SIZE / 4];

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

#endif
