#include "send.h"

#include "board.h"
#include "try.h"

/* A part is its index, the number of parts and the tag, and then its share of the frame. */
enum { PART_HEADER = 2 + TAG_SIZE, SHARE = BOARD_PAYLOAD - PART_HEADER };

_Static_assert(BOARD_PAGE_SIZE <= 128 * SHARE, "an index must be below 128, since a frame's first byte is not");

/* Sends the first `header` bytes of `packet`, and after them as many as fit of the `left` that start at `offset`. */
static int32_t send_from(geodp_journal *journal, size_t offset, size_t left, uint8_t packet[BOARD_PAYLOAD], size_t header) {
    const size_t length = left < BOARD_PAYLOAD - header ? left : BOARD_PAYLOAD - header;
    TRY(geodp_journal_read(journal, offset, &packet[header], length, NULL));
    board_wait_for_turn();
    board_send(packet, header + length);
    return GEODP_OK;
}

int32_t send_stored_frame(geodp_journal *journal, size_t frame_size, const uint8_t tag[TAG_SIZE]) {
    uint8_t packet[BOARD_PAYLOAD];
    if (frame_size <= BOARD_PAYLOAD) return send_from(journal, 0, frame_size, packet, 0);

    const uint8_t parts = (frame_size + SHARE - 1) / SHARE;
    packet[1] = parts;
    for (size_t i = 0; i < TAG_SIZE; i++) packet[2 + i] = tag[i];
    for (uint8_t index = 0; index < parts; index++) {
        packet[0] = index;
        TRY(send_from(journal, index * SHARE, frame_size - index * SHARE, packet, PART_HEADER));
    }
    return GEODP_OK;
}
