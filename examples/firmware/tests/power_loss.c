/* Cuts the meter's power at every step, restarts it, and watches what it sends.
 *
 * A step is an event, a tick, a turn, a draw of entropy, a byte sent, or a byte written or erased.
 * After the cut every call fails. Pages are erased from their ends, or with the argument `forwards` from their starts. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "board.h"
#include "meter.h"
#include "send.h"

/* Shares are not charged for. Sealing them is slow, so they get fewer second cuts. */
#ifdef METER_SHARES_SIZE
enum { IS_CHARGED = false, STRIDE = 2003 };
#else
enum { IS_CHARGED = true, STRIDE = 401 };
#endif

enum { PERIODS = 2, BEFORE_TICK = 32, EVENTS_IN_PERIOD = BEFORE_TICK + 4, MOST_PARTS = 8 };
#define NEVER (-1L)

/* The longest start of a packet that was sent: half of one leaks too. */
typedef struct {
    uint8_t bytes[BOARD_PAYLOAD];
    size_t length;
    bool whole;
} heard;

/* What outlasts a cut. */
static struct world {
    uint8_t flash[BOARD_PAGES][BOARD_PAGE_SIZE];
    /* Ticks and the ends of periods count here too. */
    unsigned events;
    heard sent[PERIODS + 1][MOST_PARTS];
    unsigned parts[PERIODS + 1];
    unsigned draws;
    bool conflict, resent;
} world;

static long steps_left;
static bool powered, forwards;
static uint64_t generator = 1;

static bool step(void) {
    if (steps_left-- == 0) powered = false;
    return powered;
}

int32_t board_entropy(void *context, uint8_t *bytes, size_t length) {
    (void)context;
    for (size_t i = 0; i < length; i++) bytes[i] = (generator = generator * 6364136223846793005u + 1) >> 56;
    world.draws += step();
    return !powered;
}

board_signal board_wait(int32_t *reading) {
    if (world.events == PERIODS * (EVENTS_IN_PERIOD + 1)) powered = false;
    if (!step()) return BOARD_END_OF_PERIOD;
    *reading = world.events % 4;
    unsigned place = world.events++ % (EVENTS_IN_PERIOD + 1);
    return place == BEFORE_TICK ? BOARD_TICK : place == EVENTS_IN_PERIOD ? BOARD_END_OF_PERIOD : BOARD_EVENT;
}

void board_wait_for_turn(void) { step(); }

void board_send(const void *packet, size_t length) {
    const uint8_t *bytes = packet;
    /* A frame starts with 3 bytes and a part with 2. The tag's last byte is the period's lowest. */
    bool is_part = bytes[0] < 128;
    unsigned period = bytes[(is_part ? 2 : 3) + TAG_SIZE - 1], parts = is_part ? bytes[1] : 1;
    if (period > PERIODS || parts > MOST_PARTS || length > BOARD_PAYLOAD) abort();
    heard *earlier = &world.sent[period][is_part ? bytes[0] : 0];
    for (size_t i = 0; i < length && step(); i++) {
        world.resent |= i < earlier->length;
        world.conflict |= i < earlier->length && earlier->bytes[i] != bytes[i];
        if (i == earlier->length) earlier->bytes[earlier->length++] = bytes[i];
    }
    if (powered) earlier->whole = true, world.parts[period] = parts;
}

/* The byte at which power fails is left half changed. */
static bool change(uint8_t *cell, uint8_t value) {
    if (powered && *cell != value) *cell = step() ? value : (*cell & 0xf0) | (value & 0x0f);
    return powered;
}

int32_t board_erase(void *context, uint32_t page) {
    (void)context;
    /* Torn from the end, it leaves a header that looks good; from the start, counts behind a blank one. */
    for (size_t i = 0; i < BOARD_PAGE_SIZE; i++) change(&world.flash[page][forwards ? i : BOARD_PAGE_SIZE - 1 - i], 0xff);
    return !powered;
}

int32_t board_program(void *context, uint32_t page, uint32_t offset, const uint8_t *bytes, size_t size) {
    (void)context;
    /* As in real flash, programming can only clear bits. */
    uint8_t *cells = &world.flash[page][offset];
    for (size_t i = 0; i < size; i++) change(&cells[i], cells[i] & bytes[i]);
    return !powered;
}

int32_t board_read(void *context, uint32_t page, uint32_t offset, uint8_t *bytes, size_t size) {
    (void)context;
    memcpy(bytes, &world.flash[page][offset], size);
    return !powered;
}

static meter self;

/* Runs from reset, with junk in RAM. True if the cut came before the events ran out. */
static bool boot(long steps) {
    memset(&self, 0xa7, sizeof self);
    steps_left = steps, powered = true;
    meter_run(&self, 1);
    return steps != NEVER && steps_left < 0;
}

static uint64_t reports_left(void) {
    static const geodp_flash FLASH = {board_read, board_program, board_erase, NULL, BOARD_PAGES, BOARD_PAGE_SIZE};
    uint64_t left;
    steps_left = NEVER, powered = true;
    if (geodp_device_init(&self.device, meter_prepared, sizeof meter_prepared, self.counts, sizeof self.counts, NULL) ||
        geodp_journal_open(&self.journal, &FLASH, NULL) || geodp_device_reports_left(&self.device, &self.journal, &left, NULL))
        abort();
    return left;
}

/* Prints what went wrong, if it did. */
static bool is_fault(bool happened, const char *what, long first, long second) {
    if (happened) printf("%s, with cuts at steps %ld and %ld\n", what, first, second);
    return happened;
}

static bool is_whole(unsigned period) {
    unsigned parts = 0;
    while (parts < MOST_PARTS && world.sent[period][parts].whole) parts++;
    return parts > 0 && parts == world.parts[period];
}

/* A cut can move the ends of periods, so that one more is measured. */
static unsigned periods_measured(void) { return PERIODS + (world.sent[PERIODS][0].length > 0); }

/* A cut may have swallowed the end of a period, so the sensor goes on until every period is out. */
static void finish(void) {
    for (int tries = 0; tries <= PERIODS && !is_whole(PERIODS - 1); tries++) {
        if (tries > 0) world.events -= EVENTS_IN_PERIOD + 1;
        boot(NEVER);
    }
}

/* The broken twin. Its flash holds back every write since the last checkpoint, so it in effect sends before storing. */
static void forget_writes(const struct world *checkpoint) {
    memcpy(world.flash, checkpoint->flash, sizeof world.flash);
}

static struct world first_checkpoint(const struct world *new_device) {
    for (long steps = 0; world.events <= BEFORE_TICK + 1; steps++) world = *new_device, boot(steps);
    return world;
}

int main(int count, char **arguments) {
    bool forgetful = count > 1 && strcmp(arguments[1], "forgetful") == 0;
    forwards = count > 1 && strcmp(arguments[1], "forwards") == 0;
    static struct world new_device, checkpoint, after_first;
    memset(world.flash, 0xff, sizeof world.flash);
    steps_left = NEVER, powered = true;
    if (meter_provision(&self) != GEODP_OK) abort();
    const uint64_t total = reports_left();
    new_device = world;
    checkpoint = first_checkpoint(&new_device);
    long first, runs = 0, resends = 0, wasted = 0;
    for (first = 0; world = new_device, boot(first); first++) {
        if (forgetful && world.events > BEFORE_TICK + 1) forget_writes(&checkpoint);
        after_first = world;
        /* A second cut, while it recovers. Its places shift with the first, to cover pairs in reasonable time. */
        for (long second = first % STRIDE;; second += STRIDE) {
            world = after_first;
            bool was_cut = boot(second);
            finish();
            const uint64_t charges = total - reports_left();
            /* The twin shows an unpaid draw first. It goes on, until it sends one. */
            bool is_unpaid = is_fault(IS_CHARGED && world.draws > charges, "more measurements than charges", first, second);
            if (is_fault(world.conflict, "two different measurements of one tally", first, second) ||
                is_fault(!is_whole(0) || !is_whole(1), "a period was lost", first, second) ||
                is_fault(charges > periods_measured() + 2, "a cut wasted more than one charge", first, second) ||
                (is_unpaid && !forgetful))
                return 1;
            wasted += charges > world.draws;
            runs++, resends += world.resent;
            if (!was_cut) break;
        }
    }
    printf("steps %ld\nruns %ld\nresends %ld\nwasted %ld\nparts %u\n", first, runs, resends, wasted, world.parts[0]);
    return 0;
}
