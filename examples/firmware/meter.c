/* Two measurements of one tally would spend the budget twice: their average has less noise than either. So:
 *
 *   1. count, storing the tally at each tick of the clock;
 *   2. measure;
 *   3. store the measurement, and erase the stored tally;
 *   4. send;
 *   5. store that the next period has begun.
 *
 * A reset before 3 ends forgets a measurement that nobody saw. A reset after it finds no tally, and sends the same bytes. */
#include "meter.h"

#include "print.h"
#include "try.h"

/* What each period's measurement spends, for one event. If a person can cause several, set GEODP_OPTION_CONTRIBUTIONS. */
#define EPSILON 1.0
#define DELTA 1e-6

_Static_assert(sizeof((meter *)0)->saved <= JOURNAL_CAPACITY, "the plan's tally or measurement does not fit in a slot");
_Static_assert(METER_AXES == 1, "an event has one bin, so with more axes the first event would stop the meter");

static int32_t storage(bool worked) { return worked ? GEODP_OK : METER_STORAGE_FAILED; }

static void wipe(volatile void *bytes, size_t length) {
    while (length > 0) ((volatile uint8_t *)bytes)[--length] = 0;
}

/* NAME-PERIOD, by which the host tells a resent measurement from a new one. */
static int32_t set_tag(meter *device, const char *name) {
    size_t length = 0;
    while (*name && length < METER_MAX_NAME) device->tag[length++] = *name++;
    if (*name) return GEODP_INVALID_ARGUMENT;
    device->tag[length++] = '-';
    length += format_unsigned(device->stored.period, &device->tag[length]);
    return geodp_options_set_bytes(&device->options, GEODP_OPTION_TAG, device->tag, length, NULL);
}

static int32_t load(meter *device) {
    return storage(device->stored.length <= sizeof device->saved && journal_read(&device->stored, &device->saved));
}

static int32_t store(meter *device, record_kind kind, const void *bytes, size_t length) {
    return storage(journal_replace(&device->stored, kind, device->stored.period, bytes, length));
}

static int32_t start_tally(meter *device) {
    if (device->stored.kind != RECORD_TALLY) {
        return geodp_tally_init(&device->tally, &device->plan, &device->options, device->counts, sizeof device->counts, NULL);
    }
    TRY(load(device));
    TRY(geodp_tally_open(&device->tally, &device->plan, &device->saved, device->stored.length, device->counts,
                         sizeof device->counts, NULL));
    wipe(&device->saved, sizeof device->saved);
    return GEODP_OK;
}

static int32_t store_tally(meter *device) {
    const uint8_t *bytes;
    size_t length;
    TRY(geodp_tally_save(&device->tally, &bytes, &length, NULL));
    return store(device, RECORD_TALLY, bytes, length);
}

static int32_t count_period(meter *device) {
    TRY(start_tally(device));
    uint32_t bin;
    for (board_signal signal; (signal = board_wait(&bin)) != BOARD_END_OF_PERIOD;) {
        if (signal == BOARD_TICK) {
            /* By the clock, and not after so many events: then one more event could save all the others from a reset. */
            TRY(store_tally(device));
        } else {
            /* Stopping at a reading that is out of range would show that there was one. */
            if (bin >= METER_CELLS) bin = METER_CELLS - 1;
            TRY(geodp_tally_add(&device->tally, &bin, 1, 1, NULL));
        }
    }
    return GEODP_OK;
}

static int32_t run(meter *device, const char *name) {
    geodp_options_init(&device->options);
    TRY(geodp_options_set_real(&device->options, GEODP_OPTION_EPSILON, EPSILON, NULL));
    TRY(geodp_options_set_real(&device->options, GEODP_OPTION_DELTA, DELTA, NULL));
    TRY(geodp_options_set_entropy(&device->options, board_entropy, NULL, NULL));
    TRY(geodp_plan_open_for_measuring(&device->plan, meter_plan, sizeof meter_plan, NULL));
    TRY(storage(journal_recover(&device->stored)));
    for (;;) {
        TRY(set_tag(device, name));
        if (device->stored.kind != RECORD_MEASUREMENT) {
            TRY(count_period(device));
            TRY(geodp_measure(&device->tally, &device->options, device->saved.measurement, METER_MEASUREMENT_SIZE,
                              device->scratch, sizeof device->scratch, NULL));
            TRY(store(device, RECORD_MEASUREMENT, device->saved.measurement, METER_MEASUREMENT_SIZE));
        }
        /* Only bytes that come from storage are ever sent. On a link that can lose them, repeat until acknowledged. */
        TRY(load(device));
        print("measurement ");
        print_line(device->tag, device->saved.measurement, device->stored.length);
        TRY(storage(journal_replace(&device->stored, RECORD_NONE, device->stored.period + 1, NULL, 0)));
    }
}

int32_t meter_run(meter *device, const char *name) {
    wipe(device, sizeof *device);
    int32_t status = run(device, name);
    wipe(device, sizeof *device);
    return status;
}
