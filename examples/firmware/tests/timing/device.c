/* The life of a prepared plan's tally: add, save, resume and measure. */
#include "files.h"
#include "inputs.h"
#include "try.h"

/* The envelope's header and the plan's id. The allowance and the counts follow. */
enum { PUBLIC_BYTES = 20 + 8 };

static geodp_device device;
static uint8_t counts[ROOM], stored[ROOM], memory[ROOM];

int main(void) {
    if (!read_inputs()) return 1;
    TRY(geodp_device_init(&device, plan_bytes, settings.plan_size, counts, sizeof counts, NULL));
    size_t size = geodp_device_tally_size(plan_bytes, settings.plan_size);
    if (!file_read("counts", 0, counts + PUBLIC_BYTES, size - PUBLIC_BYTES)) return 1;
    mark_counts(counts, PUBLIC_BYTES, size);
    for (size_t event = 0; event < EVENTS; event++) {
        TRY(geodp_device_add(&device, (const int32_t *)settings.events[event], settings.axes, NULL));
    }

    const uint8_t *saved;
    TRY(geodp_device_save(&device, &saved, &size, NULL));
    for (size_t i = 0; i < size; i++) stored[i] = saved[i];
    geodp_device_wipe(&device);
    TRY(geodp_device_resume(&device, plan_bytes, settings.plan_size, stored, sizeof stored, NULL));

    return geodp_device_measure(&device, "tag", 3, secret_entropy, NULL, memory, sizeof memory, &size, NULL);
}
