#include "inputs.h"

#include "files.h"
#include "secrets.h"
#include "try.h"

struct settings settings;
uint8_t plan_bytes[];

bool read_inputs(void) {
    return file_read("settings", 0, &settings, sizeof settings) && settings.plan_size <= sizeof plan_bytes &&
           file_read("plan", 0, plan_bytes, settings.plan_size);
}

int32_t secret_entropy(void *context, uint8_t *bytes, size_t length) {
    (void)context;
    if (!file_read("entropy", 0, bytes, length)) return 1;
    if (settings.entropy_is_secret) mark_secret(bytes, length);
    return 0;
}

void mark_counts(const uint8_t *tally, size_t offset, size_t size) {
    if (settings.counts_are_secret) mark_secret(tally + offset, size - offset);
}

int32_t start_counting(geodp_device *device, uint8_t counts[ROOM]) {
    /* The envelope's header and the plan's id. The allowance and the counts follow. */
    enum { PUBLIC_BYTES = 20 + 8 };
    if (!read_inputs()) return 1;
    TRY(geodp_device_init(device, plan_bytes, settings.plan_size, counts, ROOM, NULL));
    const size_t size = geodp_device_tally_size(plan_bytes, settings.plan_size);
    if (!file_read("counts", 0, counts + PUBLIC_BYTES, size - PUBLIC_BYTES)) return 1;
    mark_counts(counts, PUBLIC_BYTES, size);
    for (size_t event = 0; event < EVENTS; event++) {
        TRY(geodp_device_add(device, (const int32_t *)settings.events[event], settings.axes, NULL));
    }
    return GEODP_OK;
}
