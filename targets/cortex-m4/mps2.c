/* Arm's MPS2 board with a Cortex-M4 (AN386), as QEMU has it. It has no flash, so a part of its PSRAM stands in. */
#include "board.h"

#define UART ((volatile uint32_t *)0x40004000)
enum { DATA, STATE, CONTROL, INTERRUPTS, DIVISOR };
enum { TX_FULL = 1, RX_FULL = 2, TX_ON = 1, RX_ON = 2, RX_INTERRUPT_ON = 8, RX_INTERRUPT = 2 };

#define SYSTICK ((volatile uint32_t *)0xe000e010)
#define NVIC_ENABLE (*(volatile uint32_t *)0xe000e100)
#define CLOCK_HZ 25000000u

#define FLASH ((volatile uint8_t *)0x21000000)
enum { SECTOR_SIZE = 4096, SECTOR_COUNT = 4, UNIT = 8 };

static volatile uint32_t ticks;

uint32_t board_milliseconds(void *context) { return (void)context, ticks; }

void board_write(const void *bytes, size_t length)
{
    for (size_t i = 0; i < length; i++) {
        while (UART[STATE] & TX_FULL) continue;
        UART[DATA] = ((const uint8_t *)bytes)[i];
    }
}

/* QEMU holds the next byte back until this one is read. A real UART needs a buffer that its interrupt fills. */
int board_read(void) { return UART[STATE] & RX_FULL ? (int)(UART[DATA] & 0xff) : -1; }

void board_sleep(void)
{
    __asm__ volatile("cpsid i" ::: "memory");
    if (!(UART[STATE] & RX_FULL)) __asm__ volatile("wfi");
    __asm__ volatile("cpsie i" ::: "memory");
}

static int read_flash(void *context, uint32_t address, uint8_t *data, size_t length)
{
    for (size_t i = 0; i < length; i++) data[i] = FLASH[address + i];
    return (void)context, 0;
}

/* Like flash with ECC, it refuses a unit that is not blank. */
static int program_flash(void *context, uint32_t address, const uint8_t *data, size_t length)
{
    for (size_t i = 0; i < length; i++) {
        if (FLASH[address + i] != 0xff) return 1;
    }
    for (size_t i = 0; i < length; i++) FLASH[address + i] = data[i];
    return (void)context, 0;
}

static int erase_flash(void *context, uint32_t address)
{
    for (size_t i = 0; i < SECTOR_SIZE; i++) FLASH[address + i] = 0xff;
    return (void)context, 0;
}

const saip_flash board_flash = {read_flash, program_flash, erase_flash, 0, SECTOR_SIZE, SECTOR_COUNT, UNIT, 0};

extern uint8_t bss_start[], bss_end[], stack_top[];
int main(void);

static void on_tick(void) { ticks++; }

static void on_byte(void) { UART[INTERRUPTS] = RX_INTERRUPT; }

static void halt(void)
{
    for (;;) __asm__ volatile("wfi");
}

static void on_reset(void)
{
    saip_wipe(bss_start, (size_t)(bss_end - bss_start));
    UART[DIVISOR] = CLOCK_HZ / 115200;
    UART[CONTROL] = TX_ON | RX_ON | RX_INTERRUPT_ON;
    NVIC_ENABLE = 1;
    SYSTICK[1] = CLOCK_HZ / 1000 - 1;
    SYSTICK[0] = 7; /* on, with its interrupt, from the core's clock */
    main();
    halt();
}

__attribute__((section(".vectors"), used)) static const struct {
    void *stack;
    void (*handlers[16])(void);
} VECTORS = {stack_top, {on_reset, halt, halt, [14] = on_tick, on_byte}};
