/* A counter at a door. Every 15 minutes it shows how many people have passed so far, with one budget for a whole year. */
#ifndef COUNTER_H
#define COUNTER_H

#include "counter_plan.h"
#include "geodp.h"

/* All of the counter's memory. It needs no initial value. */
typedef struct {
    geodp_journal journal;
    geodp_device_stream stream;
    uint8_t state[COUNTER_STATE_SIZE];
    uint8_t scratch[COUNTER_STEP_SIZE];
} counter;

/* Starts the journal with the plan's total, on blank flash. Only the factory calls for this. */
int32_t counter_provision(counter *self);

/* Carries on from wherever the last reset left off. It returns only on failure, with a status and with its state wiped
 * from RAM. Then reset, or call it again. GEODP_EXHAUSTED comes once the year is over. */
int32_t counter_run(counter *self);

/* Puts a total on the display. A step may come again after a reset, and then has the same total. */
void counter_show(uint32_t step, const geodp_shown *shown);

#endif
