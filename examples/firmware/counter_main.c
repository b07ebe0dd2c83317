#include "board.h"
#include "counter.h"
#include "print.h"
#include "try.h"

/* The serial port stands in for a display. Noise can take a small total below zero. */
void counter_show(uint32_t step, const geodp_shown *shown) {
    print("step ");
    print_unsigned(step);
    print(shown->total < 0 ? ": -" : ": ");
    print_unsigned((uint32_t)(shown->total < 0 ? -shown->total : shown->total));
    print(" +- ");
    print_unsigned((uint32_t)shown->margin);
    print("\n");
}

int main(void) {
    static counter self;
    if (board_is_at_factory()) TRY(counter_provision(&self));
    return counter_run(&self);
}
