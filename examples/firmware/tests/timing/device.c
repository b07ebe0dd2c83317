/* The life of a prepared plan's tally: add, save, resume and measure. */
#include "inputs.h"
#include "try.h"

static geodp_device device;
static uint8_t counts[ROOM], stored[ROOM], memory[ROOM];

int main(void) {
    TRY(start_counting(&device, counts));

    size_t size;
    const uint8_t *saved;
    TRY(geodp_device_save(&device, &saved, &size, NULL));
    for (size_t i = 0; i < size; i++) stored[i] = saved[i];
    geodp_device_wipe(&device);
    TRY(geodp_device_resume(&device, plan_bytes, settings.plan_size, stored, sizeof stored, NULL));

    return geodp_device_measure(&device, "tag", 3, secret_entropy, NULL, memory, sizeof memory, &size, NULL);
}
