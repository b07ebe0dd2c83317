/* A household's meter. It sends one private report of its readings for each period, whenever its power fails. */
#ifndef METER_H
#define METER_H

#include "geodp.h"
#include "journal.h"
#include "meter_plan.h"

/* Beside the library's statuses. */
enum { METER_STORAGE_FAILED = 100 };

/* All of the meter's memory. It needs no initial value. */
typedef struct {
    journal_record stored;
    geodp_device device;
    uint8_t counts[METER_TALLY_SIZE];
    uint8_t frame[METER_MEASURE_SIZE];
} meter;

/* Carries on from wherever the last reset left off. `serial` must differ from every other meter's in the fleet.
 * It returns only on failure, with a status and with the counts wiped from RAM. Then reset, or call it again. */
int32_t meter_run(meter *self, uint32_t serial);

#endif
