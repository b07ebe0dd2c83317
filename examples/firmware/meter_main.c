#include "meter.h"

/* A product would read its own from the chip. */
#ifndef METER_SERIAL
#define METER_SERIAL 1
#endif

int main(void) {
    static meter self;
    return meter_run(&self, METER_SERIAL);
}
