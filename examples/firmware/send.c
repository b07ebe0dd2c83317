#include "send.h"

/* A part is its index, the number of parts and the tag, and then its share of the frame. */
enum { PART_HEADER = 2 + TAG_SIZE, SHARE = BOARD_PAYLOAD - PART_HEADER };

_Static_assert(JOURNAL_CAPACITY <= 128 * SHARE, "an index must be below 128, since a frame's first byte is not");

/* Sends the first `header` bytes of `packet`, and after them as much of the frame from `offset` as fits. */
static bool send_from(const journal_record *frame, size_t offset, uint8_t packet[BOARD_PAYLOAD], size_t header) {
    size_t length = frame->length - offset;
    if (length > BOARD_PAYLOAD - header) length = BOARD_PAYLOAD - header;
    if (!journal_read(frame, offset, &packet[header], length)) return false;
    board_wait_for_turn();
    board_send(packet, header + length);
    return true;
}

bool send_stored_frame(const journal_record *frame, const uint8_t tag[TAG_SIZE]) {
    uint8_t packet[BOARD_PAYLOAD];
    if (frame->length <= BOARD_PAYLOAD) return send_from(frame, 0, packet, 0);

    const uint8_t parts = (frame->length + SHARE - 1) / SHARE;
    packet[1] = parts;
    for (size_t i = 0; i < TAG_SIZE; i++) packet[2 + i] = tag[i];
    for (uint8_t index = 0; index < parts; index++) {
        packet[0] = index;
        if (!send_from(frame, index * SHARE, packet, PART_HEADER)) return false;
    }
    return true;
}
