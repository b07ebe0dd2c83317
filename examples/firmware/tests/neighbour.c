/* Linked with --wrap=main around the Rust example: two Rust static libraries, each with its own runtime, both at work. */
#include "meter_plan.h"
#include "try.h"

int __real_main(void);

int __wrap_main(void) {
    static geodp_device device;
    static uint8_t counts[METER_TALLY_SIZE];
    TRY(geodp_device_init(&device, meter_prepared, sizeof meter_prepared, counts, sizeof counts, NULL));
    return __real_main();
}
