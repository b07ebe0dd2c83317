/* Cuts the meter's power at every step, restarts it, and watches what it sends.
 *
 * A step is an event, a tick, a turn, a draw of entropy, a byte sent, or a byte written or erased.
 * After the cut every call fails. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "board.h"
#include "meter.h"
#include "send.h"

enum { PERIODS = 2, BEFORE_TICK = 32, EVENTS_IN_PERIOD = BEFORE_TICK + 4, MOST_PARTS = 4 };
#define NEVER (-1L)

/* The longest start of a packet that was sent: half of one leaks too. */
typedef struct {
    uint8_t bytes[BOARD_PAYLOAD];
    size_t length;
    bool whole;
} heard;

/* What outlasts a cut. */
static struct world {
    uint8_t flash[2][BOARD_SLOT_SIZE];
    /* Ticks and the ends of periods count here too. */
    unsigned events;
    heard sent[PERIODS + 1][MOST_PARTS];
    unsigned parts[PERIODS + 1];
    bool conflict, resent;
} world;

static long steps_left;
static bool powered;
static uint64_t generator = 1;

static bool step(void) {
    if (steps_left-- == 0) powered = false;
    return powered;
}

int32_t board_entropy(void *context, uint8_t *bytes, size_t length) {
    (void)context;
    for (size_t i = 0; i < length; i++) bytes[i] = (generator = generator * 6364136223846793005u + 1) >> 56;
    return step() ? 0 : 1;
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

bool board_erase(unsigned slot) {
    /* From the end, so that a torn erasure leaves a header that looks good. */
    for (size_t i = BOARD_SLOT_SIZE; i-- > 0;) change(&world.flash[slot][i], 0xff);
    return powered;
}

bool board_write(unsigned slot, size_t offset, const void *bytes, size_t length) {
    /* As in real flash, a write can only clear bits. */
    uint8_t *cells = &world.flash[slot][offset];
    for (size_t i = 0; i < length; i++) change(&cells[i], cells[i] & ((const uint8_t *)bytes)[i]);
    return powered;
}

bool board_read(unsigned slot, size_t offset, void *bytes, size_t length) {
    memcpy(bytes, &world.flash[slot][offset], length);
    return powered;
}

/* Runs from reset, with junk in RAM. True if the cut came before the events ran out. */
static bool boot(long steps) {
    static meter self;
    memset(&self, 0xa7, sizeof self);
    steps_left = steps, powered = true;
    meter_run(&self, 1);
    return steps != NEVER && steps_left < 0;
}

static void fail(const char *what, long first, long second) {
    printf("%s, with cuts at steps %ld and %ld\n", what, first, second);
    exit(1);
}

static bool is_whole(unsigned period) {
    unsigned parts = 0;
    while (parts < MOST_PARTS && world.sent[period][parts].whole) parts++;
    return parts > 0 && parts == world.parts[period];
}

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
    static struct world new_device, checkpoint, after_first;
    memset(new_device.flash, 0xff, sizeof new_device.flash);
    checkpoint = first_checkpoint(&new_device);
    long first, runs = 0, resends = 0;
    for (first = 0; world = new_device, boot(first); first++) {
        if (forgetful && world.events > BEFORE_TICK + 1) forget_writes(&checkpoint);
        after_first = world;
        /* A second cut, while it recovers. Its places shift with the first, to cover pairs in reasonable time. */
        for (long second = first % 211;; second += 211) {
            world = after_first;
            bool was_cut = boot(second);
            finish();
            if (world.conflict) fail("two different measurements of one tally", first, second);
            if (!is_whole(0) || !is_whole(1)) fail("a period was lost", first, second);
            runs++, resends += world.resent;
            if (!was_cut) break;
        }
    }
    printf("steps %ld\nruns %ld\nresends %ld\nparts %u\n", first, runs, resends, world.parts[0]);
    return 0;
}
