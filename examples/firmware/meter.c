/* Two measurements of one tally would spend the budget twice: their average has less noise than either. So:
 *
 *   1. count, storing the tally at each tick of the clock;
 *   2. measure;
 *   3. store the frame, and erase the stored tally;
 *   4. send, when the clock says so;
 *   5. store that the next period has begun.
 *
 * A reset before 3 ends forgets a frame that nobody saw. A reset after it finds no tally, and sends the same bytes. */
#include "meter.h"

#include "send.h"
#include "try.h"

_Static_assert(METER_TALLY_SIZE <= JOURNAL_CAPACITY, "the plan's tally does not fit in a slot");
_Static_assert(METER_MEASURE_SIZE <= JOURNAL_CAPACITY, "the plan's longest frame does not fit in a slot");
_Static_assert(METER_AXES == 1, "an event has one reading, so with more axes the first event would stop the meter");

static int32_t storage(bool worked) { return worked ? GEODP_OK : METER_STORAGE_FAILED; }

static int32_t store(meter *self, record_kind kind, const void *bytes, size_t length) {
    return storage(journal_replace(&self->stored, kind, self->stored.period, bytes, length));
}

static int32_t start_tally(meter *self) {
    if (self->stored.kind == RECORD_TALLY) {
        TRY(storage(journal_read(&self->stored, 0, self->counts, sizeof self->counts)));
        int32_t status = geodp_device_resume(&self->device, meter_prepared, sizeof meter_prepared, self->counts,
                                             sizeof self->counts, NULL);
        if (status == GEODP_OK) return status;
        /* An update has changed the plan. The old counts were never measured, so dropping them costs no privacy. */
    }
    return geodp_device_init(&self->device, meter_prepared, sizeof meter_prepared, self->counts, sizeof self->counts, NULL);
}

static int32_t store_tally(meter *self) {
    const uint8_t *bytes;
    size_t length;
    TRY(geodp_device_save(&self->device, &bytes, &length, NULL));
    return store(self, RECORD_TALLY, bytes, length);
}

static int32_t count_period(meter *self) {
    TRY(start_tally(self));
    int32_t watts;
    for (board_signal signal; (signal = board_wait(&watts)) != BOARD_END_OF_PERIOD;) {
        /* By the clock, and not after so many events: then one more event could save all the others from a reset. */
        TRY(signal == BOARD_TICK ? store_tally(self) : geodp_device_add(&self->device, &watts, 1, NULL));
    }
    return GEODP_OK;
}

static int32_t measure(meter *self, const uint8_t tag[TAG_SIZE]) {
    size_t length;
    TRY(geodp_device_measure(&self->device, tag, TAG_SIZE, board_entropy, NULL, self->frame, sizeof self->frame, &length,
                             NULL));
    return store(self, RECORD_FRAME, self->frame, length);
}

static int32_t run(meter *self, uint32_t serial) {
    TRY(storage(journal_recover(&self->stored)));
    for (;;) {
        const uint32_t period = self->stored.period;
        /* By this the server tells a resent frame from a new one. */
        const uint8_t tag[TAG_SIZE] = {serial >> 24, serial >> 16, serial >> 8, serial, period >> 8, period};
        if (self->stored.kind != RECORD_FRAME) {
            TRY(count_period(self));
            TRY(measure(self, tag));
        }
        /* On a link that can lose packets, repeat this until it is acknowledged. */
        TRY(storage(send_stored_frame(&self->stored, tag)));
        TRY(storage(journal_replace(&self->stored, RECORD_NONE, period + 1, NULL, 0)));
    }
}

int32_t meter_run(meter *self, uint32_t serial) {
    int32_t status = run(self, serial);
    /* All of it, since a read that failed halfway leaves counts that no device holds. */
    for (size_t i = 0; i < sizeof *self; i++) ((volatile uint8_t *)self)[i] = 0;
    return status;
}
