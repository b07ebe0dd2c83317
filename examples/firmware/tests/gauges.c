#include "gauges.h"

#include "board.h"
#include "files.h"
#include "print.h"
#include "registers.h"

void report(const char *name, uint32_t value) {
    print(name);
    print(" ");
    print_unsigned(value);
    print("\n");
}

#if __STDC_HOSTED__

int32_t gauge(const char *name, int32_t (*call)(void)) {
    (void)name;
    return call();
}

void dump_ram(const char *file) { (void)file; }

int32_t dump_after(const char *file, int32_t (*call)(void)) { return gauge(file, call); }

#else

extern uint32_t stack_bottom[], stack_top[], bss_end[];
enum { PAINT = 0x5aa5c33c, HALT_GAUGE = 103 };

#ifdef __riscv
#define READ_STACK_POINTER "mv %0, sp"

static uint32_t started;

static uint32_t retired(void) {
    uint32_t count;
    __asm__ volatile(".option push\n.option arch, +zicsr\ncsrr %0, minstret\n.option pop" : "=r"(count));
    return count;
}

static void start_counting(void) { started = retired(); }

static uint32_t instructions(void) { return retired() - started; }
#else
#define READ_STACK_POINTER "mov %0, sp"

/* QEMU has no cycle counter for these cores, but its SysTick follows a clock of one instruction a nanosecond. */
#define TICK_CONTROL REGISTER(0xe000e010)
#define TICK_RELOAD REGISTER(0xe000e014)
#define TICK_VALUE REGISTER(0xe000e018)
enum { TICK_ON_CPU_CLOCK = 5, TICK_WRAPPED = 1 << 16, TICK_TOP = 0xffffff };
enum { MEGAHERTZ = __ARM_ARCH == 6 ? 16 : 25 };

static void start_counting(void) {
    TICK_RELOAD = TICK_TOP;
    TICK_VALUE = 0;
    TICK_CONTROL = TICK_ON_CPU_CLOCK;
}

static uint32_t instructions(void) {
    uint32_t ticks = -TICK_VALUE & TICK_TOP;
    if (TICK_CONTROL & TICK_WRAPPED) board_halt(HALT_GAUGE);
    return (uint32_t)((uint64_t)ticks * 1000 / MEGAHERTZ);
}
#endif

int32_t gauge(const char *name, int32_t (*call)(void)) {
    volatile uint32_t *top, *word;
    __asm__ volatile(READ_STACK_POINTER : "=r"(top));
    for (word = stack_bottom; word < top; word++) *word = PAINT;
    start_counting();
    int32_t status = call();
    uint32_t count = instructions();
    for (word = stack_bottom; *word == PAINT; word++) {
    }
    print(name);
    report("_stack", (uintptr_t)top - (uintptr_t)word);
    print(name);
    report("_instructions", count);
    return status;
}

void dump_ram(const char *file) {
    if (!file_write(file, 0, stack_bottom, (uintptr_t)bss_end - (uintptr_t)stack_bottom)) board_halt(HALT_GAUGE);
}

int32_t dump_after(const char *file, int32_t (*call)(void)) {
    static volatile uint32_t copy[DUMPED_STACK / 4];
    volatile uint32_t *top, *stack = stack_bottom;
    __asm__ volatile(READ_STACK_POINTER : "=r"(top));
    const size_t words = top - stack;
    if (words > sizeof copy / sizeof *copy) board_halt(HALT_GAUGE);
    for (size_t i = 0; i < words; i++) stack[i] = PAINT, copy[i] = 0;
    int32_t status = call();
    for (size_t i = 0; i < words; i++) copy[i] = stack[i];
    dump_ram(file);
    if (!file_write(file, 0, (const void *)copy, words * sizeof *copy)) board_halt(HALT_GAUGE);
    return status;
}

uint32_t deepest_stack(void) {
    const volatile uint32_t *word = stack_bottom;
    while (*word == PAINT) word++;
    return (uintptr_t)stack_top - (uintptr_t)word;
}

#endif
