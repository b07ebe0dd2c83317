/* What the examples need from the hardware. To port them, write these functions. */
#ifndef BOARD_H
#define BOARD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* THE HARDWARE GENERATOR PLUGS IN HERE. Fills `bytes` so that nobody can predict them, and returns 0; or fails.
 *
 * Whoever can guess these bytes can subtract the noise and read the exact counts. A clock, a serial number, rand() or
 * a key shared by the fleet gives output that looks noisy and protects nothing. Without a generator, return 1. */
int32_t board_entropy(void *context, uint8_t *bytes, size_t length);

/* Of a fixed width, since Rust calls for it too. */
typedef uint8_t board_signal;
enum { BOARD_EVENT, BOARD_TICK, BOARD_END_OF_PERIOD };

/* Waits for the sensor's next event and gives its reading, or for the clock. The meter stores its tally at each tick, so
 * a reset loses the events since the last one, and faster ticks wear the flash.
 *
 * Ticks and the ends of periods must come from a timer alone. If events could move them, one event would decide
 * whether many others are counted. */
board_signal board_wait(int32_t *reading);

/* Sleeps until the radio's next turn. Events that come meanwhile are kept for board_wait.
 *
 * Turns too must come from a timer alone, and leave time to measure after a period ends. Then whoever listens learns
 * nothing from when a packet comes. */
void board_wait_for_turn(void);

/* Sends one packet, which arrives whole or not at all. The limit is LoRaWAN's at its slowest rates in Europe. */
#define BOARD_PAYLOAD 51
void board_send(const void *packet, size_t length);

/* Sends one byte on the serial port. */
void board_put(char byte);

/* Pages of flash for the journal. Each call returns 0 if it worked; geodp_flash, in geodp.h, has the rules. */
#define BOARD_PAGES 4
#define BOARD_PAGE_SIZE 2048
int32_t board_read(void *context, uint32_t page, uint32_t offset, uint8_t *bytes, size_t size);
int32_t board_program(void *context, uint32_t page, uint32_t offset, const uint8_t *bytes, size_t size);
int32_t board_erase(void *context, uint32_t page);

/* Whether the factory asks for a new journal, as by a pin that only its test fixture reaches. */
bool board_is_at_factory(void);

/* Prepares the clocks and the serial port, before main. */
void board_start(void);

/* Stops for good. A product would log the code and reset; an emulator exits with it. */
_Noreturn void board_halt(int code);
enum { HALT_PANIC = 101, HALT_FAULT = 102 };

#endif
