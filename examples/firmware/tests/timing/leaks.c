/* Mistakes that each tool must find, and two functions that it must not blame. */
#include <stdint.h>

#include "secrets.h"

#define APART __attribute__((noipa)) static void

static uint32_t secret = 5;
static volatile uint32_t sink, table[4];
static volatile uint8_t bytes[4];

APART branches_on_a_rare_value(uint32_t value) {
    if (value == 0x12345678) sink = 1;
}

APART branches_on_a_carry(uint64_t wide, uint32_t value) {
    if ((wide + value) >> 32 == 1) sink = 1;
}

APART branches_on_a_copy(uint32_t value) {
    bytes[2] = (uint8_t)(value >> 8);
    if (bytes[2]) sink = 1;
}

APART loads_by_it(uint32_t value) { sink = table[value % 4]; }

APART stores_by_it(uint32_t value) { table[value % 4] = 0; }

APART divides_it(uint32_t value, uint32_t divisor) { sink = value / divisor; }

APART masks_by_it(uint32_t value) { sink = 9 & -(value & 1); }

APART overwrites_it(uint32_t value) {
    bytes[0] = bytes[1] = (uint8_t)value;
    bytes[0] = 0;
    if (bytes[0]) sink = 1;
}

int main(void) {
    mark_secret(&secret, sizeof secret);
    branches_on_a_rare_value(secret);
    branches_on_a_carry(1, secret);
    branches_on_a_copy(secret);
    loads_by_it(secret);
    stores_by_it(secret);
    divides_it(secret, 3);
    masks_by_it(secret);
    overwrites_it(secret);
    return 0;
}
