#include "inputs.h"

#include "files.h"
#include "secrets.h"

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
