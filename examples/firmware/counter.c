/* The library's journal holds the total for the counter's life, and the stream's state. In each quarter of an hour:
 *
 *   1. count, storing the state at each tick of the clock;
 *   2. take the step, which adds the count and its noise to the total;
 *   3. store the state, which holds that total;
 *   4. show it.
 *
 * A reset before 3 ends forgets a total that nobody saw. A reset after it shows the same total again. */
#include "counter.h"

#include "board.h"
#include "try.h"

_Static_assert(COUNTER_STATE_SIZE + GEODP_JOURNAL_OVERHEAD <= BOARD_PAGE_SIZE, "the state does not fit in a page");
_Static_assert(COUNTER_AXES == 1 && COUNTER_TOTALS == 1, "an event has one reading, and the display one total");

static const geodp_flash FLASH = {
    .read = board_read, .program = board_program, .erase = board_erase, .pages = BOARD_PAGES, .page_size = BOARD_PAGE_SIZE};

static int32_t count_period(counter *self) {
    int32_t door;
    for (board_signal signal; (signal = board_wait(&door)) != BOARD_END_OF_PERIOD;) {
        /* By the clock, and not after so many events: then one more event could save all the others from a reset. */
        TRY(signal == BOARD_TICK ? geodp_device_stream_store(&self->stream, &self->journal, NULL)
                                 : geodp_device_stream_add(&self->stream, &door, 1, NULL));
    }
    return GEODP_OK;
}

static int32_t show(counter *self, uint32_t step) {
    geodp_shown shown;
    TRY(geodp_device_stream_total(&self->stream, 0, &shown, NULL));
    counter_show(step, &shown);
    return GEODP_OK;
}

static int32_t run(counter *self) {
    uint32_t step;
    TRY(geodp_journal_open(&self->journal, &FLASH, NULL));
    /* The first time, this charges the total. */
    TRY(geodp_device_stream_open(&self->stream, &self->journal, counter_prepared, sizeof counter_prepared, self->state,
                                 sizeof self->state, NULL));
    TRY(geodp_device_stream_steps_taken(&self->stream, &step, NULL));
    for (;; step++) {
        if (step > 0) TRY(show(self, step));
        /* Counts that no step can take are not worth keeping, or wearing the flash for. */
        if (step == COUNTER_STEPS) return GEODP_EXHAUSTED;
        TRY(count_period(self));
        TRY(geodp_device_stream_step(&self->stream, step + 1, board_entropy, NULL, self->scratch, sizeof self->scratch, NULL));
        TRY(geodp_device_stream_store(&self->stream, &self->journal, NULL));
    }
}

int32_t counter_provision(counter *self) {
    return geodp_journal_create_for_stream(&self->journal, &FLASH, counter_prepared, sizeof counter_prepared, NULL);
}

int32_t counter_run(counter *self) {
    int32_t status = run(self);
    geodp_device_stream_wipe(&self->stream);
    return status;
}
