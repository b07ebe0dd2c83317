/* Cuts the counter's power at every moment, restarts it, cuts it again, and watches what it shows. It runs on the boards.
 *
 * A moment is an event, a tick, a draw of entropy, a total shown, or a few bytes written or erased. After the cut every
 * call fails. With a file `forgetful` it is the broken twin: its flash loses what was written before the first cut. */
#include "board.h"
#include "counter.h"
#include "files.h"
#include "gauges.h"
#include "try.h"

/* A record fits in the first USED bytes of a page. */
enum { STEPS = 2, EVENTS = 3, USED = 384, AT_ONCE = 4, STRIDE = 211, NEVER = -1 };

/* What outlasts a cut. */
static struct world {
    uint8_t flash[BOARD_PAGES][USED];
    int64_t totals[STEPS + 2];
    bool is_shown[STEPS + 2], conflict, repeated;
} world;

static int32_t moments_left;
static uint32_t signals, generator = 1;
static bool powered;

static bool moment(void) {
    if (moments_left-- == 0) powered = false;
    return powered;
}

/* There is no C library. */
static void copy(volatile void *to, const void *from, size_t size) {
    for (size_t i = 0; i < size; i++) ((volatile uint8_t *)to)[i] = ((const uint8_t *)from)[i];
}

int32_t __wrap_board_entropy(void *context, uint8_t *bytes, size_t length) {
    (void)context;
    for (size_t i = 0; i < length; i++) bytes[i] = (generator = generator * 1664525 + 1013904223) >> 24;
    return !moment();
}

/* Each period has its events, a tick and its end. The power goes off once the last step is shown. */
board_signal board_wait(int32_t *reading) {
    if (world.is_shown[STEPS]) powered = false;
    if (!moment()) return BOARD_END_OF_PERIOD;
    *reading = 0;
    const uint32_t place = signals++ % (EVENTS + 2);
    return place < EVENTS ? BOARD_EVENT : place == EVENTS ? BOARD_TICK : BOARD_END_OF_PERIOD;
}

void counter_show(uint32_t step, const geodp_shown *shown) {
    if (!moment()) return;
    world.repeated |= world.is_shown[step];
    world.conflict |= world.is_shown[step] && world.totals[step] != shown->total;
    world.is_shown[step] = true, world.totals[step] = shown->total;
}

/* The byte at which power fails is left half changed. */
static void change(uint8_t *cell, size_t place, uint8_t value) {
    if (powered && *cell != value) *cell = place % AT_ONCE || moment() ? value : (*cell & 0xf0) | (value & 0x0f);
}

int32_t board_erase(void *context, uint32_t page) {
    (void)context;
    /* Torn from the end, a page has a header that looks good; from the start, a state behind a blank one. */
    for (size_t i = 0; i < USED; i++) change(&world.flash[page][page % 2 ? i : USED - 1 - i], i, 0xff);
    return !powered;
}

int32_t board_program(void *context, uint32_t page, uint32_t offset, const uint8_t *bytes, size_t size) {
    (void)context;
    if (offset + size > USED) board_halt(HALT_FAULT);
    uint8_t *cells = &world.flash[page][offset];
    for (size_t i = 0; i < size; i++) change(&cells[i], i, cells[i] & bytes[i]);
    return !powered;
}

int32_t board_read(void *context, uint32_t page, uint32_t offset, uint8_t *bytes, size_t size) {
    (void)context;
    for (size_t i = 0; i < size; i++) bytes[i] = offset < USED ? world.flash[page][offset + i] : 0xff;
    return !powered;
}

static counter self;

/* Runs from reset, with junk in RAM. True if the cut came before the last step was shown. */
static bool boot(int32_t moments) {
    for (size_t i = 0; i < sizeof self; i++) ((volatile uint8_t *)&self)[i] = 0xa7;
    moments_left = moments, signals = 0, powered = true;
    counter_run(&self);
    return moments != NEVER && moments_left < 0 && !world.is_shown[STEPS];
}

/* The plan costs the whole total, less a rounding. So a second charge would be refused, and a step lost. */
static bool is_charged(void) {
    static const geodp_flash FLASH = {board_read, board_program, board_erase, NULL, BOARD_PAGES, BOARD_PAGE_SIZE};
    geodp_journal_state state;
    moments_left = NEVER, powered = true;
    return !geodp_journal_open(&self.journal, &FLASH, NULL) && !geodp_journal_describe(&self.journal, &state, NULL) &&
           state.spent > GEODP_TOTAL_UNITS / 2;
}

int main(void) {
    static struct world new_device, after_first;
    uint8_t byte;
    const bool forgetful = file_read("forgetful", 0, &byte, 1);
    moments_left = NEVER, powered = true;
    for (uint32_t page = 0; page < BOARD_PAGES; page++) board_erase(NULL, page);
    TRY(counter_provision(&self));
    copy(&new_device, &world, sizeof world);
    uint32_t runs = 0, repeats = 0, conflicts = 0, losses = 0;
    int32_t first;
    for (first = 0; copy(&world, &new_device, sizeof world), boot(first); first++) {
        if (forgetful) copy(world.flash, new_device.flash, sizeof world.flash);
        copy(&after_first, &world, sizeof world);
        /* A second cut, while it recovers. Its places shift with the first, to cover pairs in reasonable time. */
        for (int32_t second = first % STRIDE; second < 2 * STRIDE; second += STRIDE) {
            copy(&world, &after_first, sizeof world);
            boot(second);
            boot(NEVER);
            runs++, repeats += world.repeated, conflicts += world.conflict;
            losses += !world.is_shown[1] || !world.is_shown[STEPS] || !is_charged();
        }
    }
    report("moments", (uint32_t)first);
    report("runs", runs);
    report("repeats", repeats);
    report("conflicts", conflicts);
    report("losses", losses);
    return 0;
}
