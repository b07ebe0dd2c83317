/* Two steps of a prepared stream through a journal, with a reset between them, and then its output. */
#include "inputs.h"
#include "ram_flash.h"
#include "try.h"

static geodp_device_stream stream;
static geodp_journal journal;
static uint8_t state[ROOM], memory[ROOM];

static int32_t open_both(void) {
    TRY(geodp_journal_open(&journal, &FLASH, NULL));
    return geodp_device_stream_open(&stream, &journal, plan_bytes, settings.plan_size, state, sizeof state, NULL);
}

static int32_t take_step(uint32_t number) {
    /* The envelope's header and the plan's id. The allowance, the counts and the pacing follow. */
    enum { PUBLIC_BYTES = 20 + 8, PACING = 8, CHECKSUM = 32 };
    const size_t secret_end = geodp_device_tally_size(plan_bytes, settings.plan_size) - CHECKSUM + PACING;
    mark_counts(state, PUBLIC_BYTES, secret_end);
    for (size_t event = 0; event < EVENTS; event++) {
        TRY(geodp_device_stream_add(&stream, (const int32_t *)settings.events[event], settings.axes, NULL));
    }
    const size_t scratch = geodp_device_stream_step_size(plan_bytes, settings.plan_size);
    TRY(geodp_device_stream_step(&stream, number, secret_entropy, NULL, memory, scratch, NULL));
    return geodp_device_stream_store(&stream, &journal, NULL);
}

int main(void) {
    if (!read_inputs()) return 1;
    TRY(geodp_journal_create_for_stream(&journal, &FLASH, plan_bytes, settings.plan_size, NULL));
    TRY(open_both());
    TRY(take_step(1));
    geodp_device_stream_wipe(&stream);
    TRY(open_both());
    TRY(take_step(2));
    geodp_shown shown;
    const int32_t status = geodp_device_stream_total(&stream, 0, &shown, NULL);
    if (status != GEODP_OK && status != GEODP_UNSUPPORTED) return status;
    return geodp_device_stream_output(&stream, "tag", 3, memory, sizeof memory, NULL);
}
