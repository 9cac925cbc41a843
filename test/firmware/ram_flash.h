/* Flash in RAM that is as strict as flash with ECC, and can lose its power in the middle of anything. */
#ifndef RAM_FLASH_H
#define RAM_FLASH_H

#include "saip.h"
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define EXPECT(fact) ((fact) ? (void)0 : (printf("%s:%d: not true: %s\n", __FILE__, __LINE__, #fact), exit(1)))

enum { MOST_BYTES = 65536, MOST_SECTORS = 64 };

/* What an operation leaves when its power goes. */
enum { NOTHING, EVERYTHING, SOME_BITS, FIRST_HALF, NOISE, ECC_ERROR, LOOKS_DONE, LEAVINGS };

typedef struct {
    saip_flash flash;
    uint8_t bytes[MOST_BYTES], is_programmed[MOST_BYTES];
    uint32_t erases[MOST_SECTORS];
    /* Programs and erases so far. The one numbered `cut_at` jumps to `power_cut`, or with `only_fails` returns a failure. */
    long operations, cut_at;
    int leaving, only_fails;
    jmp_buf power_cut;
} ram_flash;

void ram_flash_start(ram_flash *ram, uint32_t sector_size, uint32_t sector_count, uint32_t unit, int erases_to_zero);

/* Seeded, for the tests alone. */
extern uint32_t random_state;
uint32_t random_below(uint32_t limit);

#endif
