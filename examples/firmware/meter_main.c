#include "board.h"
#include "meter.h"
#include "try.h"

/* A product would read its own from the chip. */
#ifndef METER_SERIAL
#define METER_SERIAL 1
#endif

int main(void) {
    static meter self;
    if (board_is_at_factory()) TRY(meter_provision(&self));
    return meter_run(&self, METER_SERIAL);
}
