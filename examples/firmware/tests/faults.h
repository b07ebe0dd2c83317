/* What the tests of bad input share. A failed check exits with its line. */
#ifndef FAULTS_H
#define FAULTS_H

#include "board.h"
#include "gauges.h"

#define CHECK(claim) \
    if (!(claim)) report("failed_line", __LINE__), board_halt(1)

/* Flipping any but the lowest bit of a saved file's version makes it a later one. */
static bool raises_version(size_t bit) {
    enum { VERSION_OFFSET = 8, VERSION_END = 12 };
    return bit > 8 * VERSION_OFFSET && bit < 8 * VERSION_END;
}

static bool is_blank(const uint8_t *bytes, size_t length) {
    for (size_t i = 0; i < length; i++) {
        if (bytes[i] != 0) return false;
    }
    return true;
}

typedef struct {
    uint8_t first, period;
    int32_t status;
} fault;

static fault faults[] = {{0, 255, 1}, {0x00, 1, 0}, {0xff, 1, 0}, {0x5a, 4, 0}, {0, 32, 0}};

static int32_t faulty_entropy(void *context, uint8_t *bytes, size_t length) {
    const fault *how = context;
    for (size_t i = 0; i < length; i++) bytes[i] = (uint8_t)(how->first + i % how->period);
    return how->status;
}

#endif
