/* What a test hands to a program, in files. */
#ifndef INPUTS_H
#define INPUTS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "geodp.h"

enum { MOST_AXES = 3, EVENTS = 3 };

/* The size of each buffer. The host runs larger plans too. */
enum { ROOM = __STDC_HOSTED__ ? 65536 : 1024 };

/* The file `settings`. A test can keep just one thing secret, to show that its mark has an effect. */
extern struct settings {
    double budget;
    uint32_t budget_option, timing_safe;
    uint32_t entropy_is_secret, counts_are_secret;
    uint32_t plan_size, axes;
    uint32_t events[EVENTS][MOST_AXES];
} settings;

/* The file `plan`. */
extern uint8_t plan_bytes[ROOM];

bool read_inputs(void);

/* Gives the file `entropy`. */
int32_t secret_entropy(void *context, uint8_t *bytes, size_t length);

/* Marks a tally from `offset` to its end, so its checksum too. */
void mark_counts(const uint8_t *tally, size_t offset, size_t size);

/* Reads the inputs, starts a device with the secret counts of the file `counts`, and adds the events. */
int32_t start_counting(geodp_device *device, uint8_t counts[ROOM]);

#endif
