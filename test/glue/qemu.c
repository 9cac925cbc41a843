/*
 * The driver on QEMU's mps2-an386. `measure` calls the committed blob, which QEMU has loaded at
 * BLOB_ADDRESS, and not the sources that are linked in. Files go through semihosting.
 */
#include "driver.h"

#define STACK_TOP 0x20100000u
#define HEAP 0x20100000u
#define PAINT 0xa5c3a5c3u
enum { WATCHED_WORDS = 1024, SYS_OPEN = 1, SYS_WRITE = 5, SYS_READ = 6, SYS_EXIT = 0x18 };

/* The board's timer counts down at 25 MHz. With -icount shift=10 an instruction takes 1,024 ns: 25.6 ticks. */
#define TIMER ((volatile uint32_t *)0x40000000)
enum { CONTROL, VALUE, RELOAD };

static uint32_t input, output, used;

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
void mark_secret(void *data, size_t length) { (void)data, (void)length; }
void mark_public(void *data, size_t length) { (void)data, (void)length; }
void release(uint8_t *data) { used = (uint32_t)data - 1 - HEAP; }

uint8_t *allocate(size_t size)
{
    uint8_t *data = (uint8_t *)HEAP + used + 1;
    used += (size + 4) & ~3u;
    return data;
}

int measure(measures *m, uint32_t request, uint8_t *buffer, size_t size, uint8_t *secret)
{
    volatile uint32_t *top;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (int i = 1; i <= WATCHED_WORDS; i++) top[-i] = PAINT;

    TIMER[VALUE] = 0xffffffff;
    uint32_t started = TIMER[VALUE];
    int result = ((int (*)(uint32_t, uint8_t *, size_t, uint8_t *))(BLOB_ADDRESS | 1))(request, buffer, size, secret);
    m->instructions = ((started - TIMER[VALUE]) * 5 + 64) / 128;

    m->stack_checksum = 0;
    for (int i = 1; i <= WATCHED_WORDS; i++) {
        if (top[-i] != PAINT) m->stack_bytes = 4 * (uint32_t)i;
        m->stack_checksum = (m->stack_checksum ^ top[-i]) * 16777619u + (m->stack_checksum >> 15);
    }
    return result;
}

static void reset(void)
{
    TIMER[RELOAD] = 0xffffffff;
    TIMER[CONTROL] = 1;
    used = 0;
    input = semihost3(SYS_OPEN, (uint32_t) "in", 1, 2);
    output = semihost3(SYS_OPEN, (uint32_t) "out", 5, 3);
    run_driver();
    semihost(SYS_EXIT, (void *)0x20026);
}

static void fault(void) { semihost(SYS_EXIT, 0); }

__attribute__((section(".vectors"), used)) static void (*const VECTORS[])(void) = {(void (*)(void))STACK_TOP, reset, fault, fault};
