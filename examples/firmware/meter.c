/* The library's journal holds the total for the meter's life, and either a tally or a report. In each period:
 *
 *   1. count, storing the tally at each tick of the clock;
 *   2. spend, which charges the total and leaves a frame in the tally's place;
 *   3. send, when the clock says so;
 *   4. clear the frame.
 *
 * A reset before 2 ends forgets a frame that nobody saw. A reset after it finds no tally, and sends the same bytes. */
#include "meter.h"

#include "board.h"
#include "send.h"
#include "try.h"

_Static_assert(METER_TALLY_SIZE + GEODP_JOURNAL_OVERHEAD <= BOARD_PAGE_SIZE, "the tally does not fit in a page");
_Static_assert(METER_FRAME_SIZE + GEODP_JOURNAL_OVERHEAD <= BOARD_PAGE_SIZE, "the longest frame does not fit in a page");
_Static_assert(METER_AXES == 1, "an event has one reading, so with more axes the first event would stop the meter");

static const geodp_flash FLASH = {
    .read = board_read, .program = board_program, .erase = board_erase, .pages = BOARD_PAGES, .page_size = BOARD_PAGE_SIZE};

static int32_t start_empty(meter *self) {
    return geodp_device_init(&self->device, meter_prepared, sizeof meter_prepared, self->counts, sizeof self->counts, NULL);
}

static int32_t start_tally(meter *self, const geodp_journal_state *state) {
    if (state->stored == GEODP_STORED_TALLY && state->size == sizeof self->counts) {
        TRY(geodp_journal_read(&self->journal, 0, self->counts, sizeof self->counts, NULL));
        int32_t status = geodp_device_resume(&self->device, meter_prepared, sizeof meter_prepared, self->counts,
                                             sizeof self->counts, NULL);
        if (status == GEODP_OK) return status;
    }
    /* Any other tally is from before an update. Nobody saw a measurement of it, so dropping it costs no privacy. */
    return start_empty(self);
}

/* Counts that nothing can pay for are not worth keeping, or wearing the flash for. */
static int32_t stop_if_spent(meter *self, const geodp_journal_state *state) {
    uint64_t reports_left;
    TRY(geodp_device_reports_left(&self->device, &self->journal, &reports_left, NULL));
    if (reports_left > 0) return GEODP_OK;
    if (state->stored == GEODP_STORED_TALLY) TRY(geodp_journal_clear(&self->journal, NULL));
    return GEODP_EXHAUSTED;
}

static int32_t store_tally(meter *self) {
    const uint8_t *bytes;
    size_t length;
    TRY(geodp_device_save(&self->device, &bytes, &length, NULL));
    return geodp_journal_store_tally(&self->journal, bytes, length, NULL);
}

static int32_t count_period(meter *self) {
    int32_t watts;
    for (board_signal signal; (signal = board_wait(&watts)) != BOARD_END_OF_PERIOD;) {
        /* By the clock, and not after so many events: then one more event could save all the others from a reset. */
        TRY(signal == BOARD_TICK ? store_tally(self) : geodp_device_add(&self->device, &watts, 1, NULL));
    }
    return GEODP_OK;
}

#ifdef METER_SHARES_SIZE
#include "meter_keys.h"

enum { SERIAL_SIZE = 4 };

/* The servers know a meter by its serial number, and a period by its number in five digits. That comes from the journal, so no
 * reset can make two reports for one period. It suits meters that all start together; others need a calendar. */
static int32_t spend(meter *self, const uint8_t tag[TAG_SIZE]) {
    char period[5];
    uint32_t number = tag[SERIAL_SIZE] << 8 | tag[SERIAL_SIZE + 1];
    for (size_t place = sizeof period; place > 0; number /= 10) period[--place] = '0' + number % 10;

    geodp_server_keys keys;
    TRY(geodp_server_keys_init(&keys, meter_key_a, sizeof meter_key_a, meter_key_b, sizeof meter_key_b, NULL));
    const geodp_sharing sharing = {period, sizeof period, tag, SERIAL_SIZE, &keys, board_entropy, NULL};
    geodp_shares shares;
    return geodp_device_store_shares(&self->device, &self->journal, &sharing, self->frame, sizeof self->frame, &shares, NULL);
}
#else
static int32_t spend(meter *self, const uint8_t tag[TAG_SIZE]) {
    size_t length;
    return geodp_device_spend(&self->device, &self->journal, tag, TAG_SIZE, board_entropy, NULL, self->frame,
                              sizeof self->frame, &length, NULL);
}
#endif

static int32_t run(meter *self, uint32_t serial) {
    TRY(geodp_journal_open(&self->journal, &FLASH, NULL));
    for (;;) {
        geodp_journal_state state;
        TRY(geodp_journal_describe(&self->journal, &state, NULL));
        /* Either kind is sent, since it may be from before an update. This meter's shares are always sealed. */
        const bool has_frame = state.stored == GEODP_STORED_REPORT || state.stored == GEODP_STORED_SHARES;
        const uint32_t period = state.reports - has_frame;
        /* By this the server tells a resent frame from a new one. */
        const uint8_t tag[TAG_SIZE] = {serial >> 24, serial >> 16, serial >> 8, serial, period >> 8, period};
        if (has_frame) {
            /* On a link that can lose packets, repeat this until it is acknowledged. */
            TRY(send_stored_frame(&self->journal, state.size, tag));
            TRY(geodp_journal_clear(&self->journal, NULL));
        } else {
            TRY(start_tally(self, &state));
            TRY(stop_if_spent(self, &state));
            TRY(count_period(self));
            TRY(spend(self, tag));
        }
    }
}

int32_t meter_provision(meter *self) {
    TRY(start_empty(self));
    return geodp_journal_create(&self->journal, &FLASH, &self->device, NULL);
}

int32_t meter_run(meter *self, uint32_t serial) {
    int32_t status = run(self, serial);
    /* All of it, since a read that failed halfway leaves counts that no device holds. */
    for (size_t i = 0; i < sizeof *self; i++) ((volatile uint8_t *)self)[i] = 0;
    return status;
}
