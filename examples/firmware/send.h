/* From a stored frame to the radio's packets. collect.py is the other end. */
#ifndef SEND_H
#define SEND_H

#include "geodp.h"

/* A serial number of 4 bytes and a period of 2, each with its highest byte first. */
enum { TAG_SIZE = 6 };

/* Sends a packet at each of the radio's turns: the frame if it fits, or else its parts.
 *
 * It reads from storage, so no byte is sent that a reset could replace, and a frame from before an update still goes. */
int32_t send_stored_frame(geodp_journal *journal, size_t frame_size, const uint8_t tag[TAG_SIZE]);

#endif
