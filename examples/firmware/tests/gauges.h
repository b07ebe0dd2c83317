/* Measures the stack and the instructions of one call. On the host both read as zero. */
#ifndef GAUGES_H
#define GAUGES_H

#include <stdint.h>

/* Makes the call, prints `NAME_stack` and `NAME_instructions`, and returns its status. */
int32_t gauge(const char *name, int32_t (*call)(void));

/* Copies all of the program's RAM to a file, stack included. */
void dump_ram(const char *file);

/* Makes the call, and copies RAM to a file as the call left it: writing the file would itself overwrite the stack.
 * Stack that the call never touched holds PAINT. For programs with at most DUMPED_STACK bytes of stack. */
#ifndef DUMPED_STACK
#define DUMPED_STACK 2048
#endif
int32_t dump_after(const char *file, int32_t (*call)(void));

/* The bytes of stack that have been touched since `gauge` began its call, counted from the very top. */
uint32_t deepest_stack(void);

/* Prints a line with a name and a number. */
void report(const char *name, uint32_t value);

#endif
