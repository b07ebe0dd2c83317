/* A sensor, a clock and two slots of flash, kept in files of the current folder, and a radio that prints its packets. */
#include "board.h"
#include "files.h"
#include "print.h"

/* The file `events` has a word for each moment: a reading, or the clock's `tick`, `end` or `send`. */
typedef struct {
    char initial;
    int32_t number;
} word;

static size_t next_event, next_turn;

static const char *const SLOTS[] = {"slot0", "slot1"};

/* At the file's end the power goes off. */
static word read_word(size_t *position) {
    char initial = 0, letter;
    uint32_t digits = 0;
    while (file_read("events", (*position)++, &letter, 1) && (letter > ' ' || !initial)) {
        if (letter > ' ' && !initial) initial = letter;
        if (letter >= '0' && letter <= '9') digits = 10 * digits + (uint32_t)(letter - '0');
    }
    if (!initial) board_halt(0);
    return (word){initial, (int32_t)(initial == '-' ? -digits : digits)};
}

board_signal board_wait(int32_t *reading) {
    word next;
    do next = read_word(&next_event);
    while (next.initial == 's');
    *reading = next.number;
    return next.initial == 't' ? BOARD_TICK : next.initial == 'e' ? BOARD_END_OF_PERIOD : BOARD_EVENT;
}

void board_wait_for_turn(void) {
    if (next_turn < next_event) next_turn = next_event;
    while (read_word(&next_turn).initial != 's') {
    }
}

/* The length lets a reader drop a line that was cut short, as a radio drops a broken packet. */
void board_send(const void *packet, size_t length) {
    print("packet ");
    print_unsigned(length);
    print_line("", packet, length);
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
