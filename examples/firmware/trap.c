/* Where a bug in the library ends. Programs that only count and measure link without this file. */
#include "board.h"
#include "geodp.h"

void geodp_panic(void) { board_halt(HALT_PANIC); }
