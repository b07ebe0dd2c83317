/* A sensor, a clock and two slots of flash, kept in files of the current folder. */
#include "board.h"
#include "files.h"

/* The file `events` has a byte for each event, which is its bin, and these for the clock. At its end the power goes off. */
enum { TICK = 254, END_OF_PERIOD = 255 };

static const char *const SLOTS[] = {"slot0", "slot1"};

board_signal board_wait(uint32_t *bin) {
    static size_t position;
    uint8_t event;
    if (!file_read("events", position++, &event, 1)) board_halt(0);
    *bin = event;
    return event == TICK ? BOARD_TICK : event == END_OF_PERIOD ? BOARD_END_OF_PERIOD : BOARD_EVENT;
}

bool board_erase(unsigned slot) {
    static const uint8_t blank[64];
    for (size_t offset = 0; offset < BOARD_SLOT_SIZE; offset += sizeof blank) {
        if (!file_write(SLOTS[slot], offset, blank, sizeof blank)) return false;
    }
    return true;
}

bool board_write(unsigned slot, size_t offset, const void *bytes, size_t length) {
    return file_write(SLOTS[slot], offset, bytes, length);
}

bool board_read(unsigned slot, size_t offset, void *bytes, size_t length) {
    /* A new device has blank slots. */
    uint8_t last;
    if (!file_read(SLOTS[slot], BOARD_SLOT_SIZE - 1, &last, 1) && !board_erase(slot)) return false;
    return file_read(SLOTS[slot], offset, bytes, length);
}
