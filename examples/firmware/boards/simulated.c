/* A sensor, a clock and flash, kept in files of the current folder, and a radio that prints its packets. */
#include "board.h"
#include "files.h"
#include "print.h"

/* The file `events` has a word for each moment: a reading, or the clock's `tick`, `end` or `send`. It starts
 * with `provision` at the factory. */
typedef struct {
    char initial;
    int32_t number;
} word;

static size_t next_event, next_turn;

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
    while (next.initial == 's' || next.initial == 'p');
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

bool board_is_at_factory(void) {
    char initial;
    return file_read("events", 0, &initial, 1) && initial == 'p';
}

int32_t board_erase(void *context, uint32_t page) {
    static const uint8_t blank[128];
    for (uint32_t offset = 0; offset < BOARD_PAGE_SIZE; offset += sizeof blank) {
        if (board_program(context, page, offset, blank, sizeof blank)) return 1;
    }
    return 0;
}

int32_t board_program(void *context, uint32_t page, uint32_t offset, const uint8_t *bytes, size_t size) {
    (void)context;
    return !file_write("flash", page * BOARD_PAGE_SIZE + offset, bytes, size);
}

int32_t board_read(void *context, uint32_t page, uint32_t offset, uint8_t *bytes, size_t size) {
    (void)context;
    /* What has never been written is blank. */
    if (!file_read("flash", page * BOARD_PAGE_SIZE + offset, bytes, size)) {
        for (size_t i = 0; i < size; i++) bytes[i] = 0;
    }
    return 0;
}
