/* A household's meter. It sends one private report of its readings for each period, whenever its power fails, until
 * its total is spent. */
#ifndef METER_H
#define METER_H

#include "geodp.h"
#include "meter_plan.h"

/* With a plan that is prepared for shares it has no total, and its frame is a sealed share for each of two servers. */
#ifdef METER_SHARES_SIZE
#define METER_FRAME_SIZE METER_SHARES_SIZE
#else
#define METER_FRAME_SIZE METER_MEASURE_SIZE
#endif

/* All of the meter's memory. It needs no initial value. */
typedef struct {
    geodp_journal journal;
    geodp_device device;
    uint8_t counts[METER_TALLY_SIZE];
    uint8_t frame[METER_FRAME_SIZE];
} meter;

/* Starts the journal with the plan's total, on blank flash. Only the factory calls for this: a meter that did so
 * whenever it found no journal would get a new total each time that its flash was damaged. */
int32_t meter_provision(meter *self);

/* Carries on from wherever the last reset left off. `serial` must differ from every other meter's in the fleet.
 * It returns only on failure, with a status and with the counts wiped from RAM. Then reset, or call it again.
 * GEODP_EXHAUSTED and GEODP_DAMAGED come again after every reset. */
int32_t meter_run(meter *self, uint32_t serial);

#endif
