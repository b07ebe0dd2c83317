/* Adds one event at every moment, for a reset at every moment, and prints how far the measured tally ever moves.
 *
 * With the argument `counting`, the board ticks after every 32 events. That broken twin must move it further. */
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "board.h"
#include "meter.h"

/* A script has a reading for each event, and these. */
enum { TICK = -1, RESET = -2, END = -3 };
enum { MOMENTS = 80, MOMENTS_IN_TICK = 25, EVENTS_IN_BROKEN_TICK = 32 };
enum { BINS = 64, WATTS_IN_BIN = 100, FLOOD = 300 };
/* Where a saved tally's counts start. Each is a byte. */
enum { FIRST_COUNT = 32 };

static uint8_t flash[BOARD_PAGES][BOARD_PAGE_SIZE];
static const int *next;
static bool counting;
static unsigned unsaved_events;
static jmp_buf stop;
static int *measured;

board_signal board_wait(int32_t *reading) {
    if (counting && unsaved_events == EVENTS_IN_BROKEN_TICK) return unsaved_events = 0, BOARD_TICK;
    while (counting && *next == TICK) next++;
    int moment = *next++;
    if (moment == RESET) longjmp(stop, 1);
    if (moment < 0) return moment == TICK ? BOARD_TICK : BOARD_END_OF_PERIOD;
    *reading = moment, unsaved_events++;
    return BOARD_EVENT;
}

int32_t board_erase(void *context, uint32_t page) { return (void)context, memset(flash[page], 0xff, BOARD_PAGE_SIZE), 0; }

int32_t board_program(void *context, uint32_t page, uint32_t offset, const uint8_t *bytes, size_t size) {
    return (void)context, memcpy(&flash[page][offset], bytes, size), 0;
}

int32_t board_read(void *context, uint32_t page, uint32_t offset, uint8_t *bytes, size_t size) {
    return (void)context, memcpy(bytes, &flash[page][offset], size), 0;
}

/* The run ends before these are needed. */
int32_t board_entropy(void *context, uint8_t *bytes, size_t length) { (void)context, (void)bytes, (void)length, abort(); }
void board_wait_for_turn(void) { abort(); }
void board_send(const void *packet, size_t length) { (void)packet, (void)length, abort(); }

/* Takes the place of geodp_device_spend, to see the counts with no noise on them. */
int32_t __wrap_geodp_device_spend(geodp_device *device) {
    const uint8_t *bytes;
    size_t length;
    if (geodp_device_save(device, &bytes, &length, NULL) != GEODP_OK) abort();
    for (int bin = 0; bin < BINS; bin++) measured[bin] = bytes[FIRST_COUNT + bin];
    longjmp(stop, 1);
}

/* Boots a new meter again and again, until it measures. */
static void run(const int *script, int *counts) {
    static meter self;
    memset(flash, 0xff, sizeof flash);
    if (meter_provision(&self) != GEODP_OK) abort();
    next = script, measured = counts;
    do {
        unsaved_events = 0;
        if (setjmp(stop) == 0) exit(meter_run(&self, 1));
    } while (next[-1] != END);
}

static void write_steady(int *script, int length) {
    for (int i = 0; i < length; i++) script[i] = (i + 1) % MOMENTS_IN_TICK == 0 ? TICK : i % BINS * WATTS_IN_BIN;
    script[length - 1] = END;
}

static void insert(int *longer, const int *script, int length, int place, int moment) {
    for (int i = 0; i <= length; i++) longer[i] = i < place ? script[i] : i == place ? moment : script[i - 1];
}

static int distance(const int *a, const int *b) {
    int sum = 0;
    for (int bin = 0; bin < BINS; bin++) sum += abs(a[bin] - b[bin]);
    return sum;
}

/* The most that is ever counted of a flood of events, with a reset at any moment. */
static int most_counted(void) {
    static const int none[BINS];
    int flood[FLOOD], with_reset[FLOOD + 1], counts[BINS], most = 0;
    write_steady(flood, FLOOD);
    for (int reset = 0; reset < FLOOD; reset++) {
        insert(with_reset, flood, FLOOD, reset, RESET);
        run(with_reset, counts);
        if (distance(none, counts) > most) most = distance(none, counts);
    }
    return most;
}

int main(int count, char **arguments) {
    counting = count > 1 && strcmp(arguments[1], "counting") == 0;
    int steady[MOMENTS], with_reset[MOMENTS + 1], with_event[MOMENTS + 2];
    write_steady(steady, MOMENTS);
    int all[BINS], without[BINS], with[BINS], moved = 0, lost = 0;
    run(steady, all);
    for (int reset = 0; reset < MOMENTS; reset++) {
        insert(with_reset, steady, MOMENTS, reset, RESET);
        run(with_reset, without);
        if (distance(all, without) > lost) lost = distance(all, without);
        for (int event = 0; event <= MOMENTS; event++) {
            /* Half of the added readings are out of range. */
            insert(with_event, with_reset, MOMENTS + 1, event, (event + reset) % (2 * BINS) * WATTS_IN_BIN);
            run(with_event, with);
            if (distance(without, with) > moved) moved = distance(without, with);
        }
    }
    printf("moved %d\nlost %d\nmost %d\n", moved, lost, most_counted());
    return 0;
}
