/* A meter that counts events, and sends one private measurement for each period, whenever its power fails. */
#ifndef METER_H
#define METER_H

#include "geodp.h"
#include "journal.h"
#include "meter_plan.h"

/* A tag is the name, a hyphen, and up to ten digits. */
#define METER_MAX_NAME (GEODP_MAX_TAG - 11)

/* Beside the library's statuses. */
enum { METER_STORAGE_FAILED = 100 };

/* All of the meter's memory. It needs no initial value. */
typedef struct {
    journal_record stored;
    char tag[GEODP_MAX_TAG + 1];
    geodp_options options;
    geodp_plan plan;
    geodp_tally tally;
    uint8_t counts[METER_TALLY_SIZE];
    uint8_t scratch[METER_MEASURE_SIZE];
    union {
        uint8_t tally[METER_TALLY_SIZE], measurement[METER_MEASUREMENT_SIZE];
    } saved;
} meter;

/* Carries on from wherever the last reset left off. `name` must differ from every other meter's in the fleet.
 * It returns only on failure, with a status and with the counts wiped from RAM. Then reset, or call it again. */
int32_t meter_run(meter *device, const char *name);

#endif
