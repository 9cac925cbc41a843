/* Start and files on QEMU's Cortex-M boards, through semihosting. */
#include "driver.h"

enum { SYS_OPEN = 1, SYS_WRITE = 5, SYS_READ = 6, SYS_EXIT = 0x18, EXIT_NORMALLY = 0x20026 };

static uint32_t input, output;

static uint32_t semihost(uint32_t operation, const void *argument)
{
    register uint32_t r0 __asm__("r0") = operation;
    register const void *r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

static uint32_t semihost3(uint32_t operation, uint32_t a, uint32_t b, uint32_t c)
{
    uint32_t block[3] = {a, b, c};
    return semihost(operation, block);
}

int read_input(void *to, size_t length) { return !semihost3(SYS_READ, input, (uint32_t)to, length); }
void write_output(const void *from, size_t length) { semihost3(SYS_WRITE, output, (uint32_t)from, length); }

static void reset(void)
{
    input = semihost3(SYS_OPEN, (uint32_t) "in", 1, 2);
    output = semihost3(SYS_OPEN, (uint32_t) "out", 5, 3);
    run_driver();
    semihost(SYS_EXIT, (void *)EXIT_NORMALLY);
}

static void fault(void) { semihost(SYS_EXIT, 0); }

extern void stack_top(void); /* not a function, but an address from board.ld */
__attribute__((section(".vectors"), used)) static void (*const VECTORS[])(void) = {stack_top, reset, fault, fault};
