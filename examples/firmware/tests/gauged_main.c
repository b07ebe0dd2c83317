/* Linked with --wrap=main and --wrap=board_halt, to print how much stack a whole program used before it halted. */
#include "board.h"
#include "gauges.h"

int __real_main(void);
_Noreturn void __real_board_halt(int code);

static int32_t run(void) { return __real_main(); }

int __wrap_main(void) { return gauge("main", run); }

void __wrap_board_halt(int code) {
    report("deepest_stack", deepest_stack());
    __real_board_halt(code);
}
