/* Copying and wiping, since there is no libc. */
#include "internal.h"

/*
 * At least the depth of the deepest call that handles a secret. The tests check it for the builds
 * that they make; another compiler, or one that does not optimise, may need more.
 */
#ifndef SAIP_STACK_WIPE
#define SAIP_STACK_WIPE (sizeof(void *) > 4 ? 2560 : 1536)
#endif

void saip_copy(uint8_t *to, const uint8_t *from, size_t length)
{
    while (length--) *to++ = *from++;
}

void saip_load(uint32_t words[8], const uint8_t bytes[32])
{
    for (int i = 0; i < 8; i++, bytes += 4) {
        words[i] = bytes[0] | (uint32_t)bytes[1] << 8 | (uint32_t)bytes[2] << 16 | (uint32_t)bytes[3] << 24;
    }
}

void saip_store(uint8_t bytes[32], const uint32_t words[8])
{
    for (int i = 0; i < 32; i++) bytes[i] = (uint8_t)(words[i >> 2] >> 8 * (i & 3));
}

void saip_store_big(uint8_t bytes[4], uint32_t word)
{
    bytes[0] = (uint8_t)(word >> 24), bytes[1] = (uint8_t)(word >> 16);
    bytes[2] = (uint8_t)(word >> 8), bytes[3] = (uint8_t)word;
}

uint32_t saip_equal(const uint8_t *a, const uint8_t *b, size_t length)
{
    uint32_t difference = 0;
    while (length--) difference |= (uint32_t)(*a++ ^ *b++);
    return (difference - 1) >> 31;
}

void saip_wipe(void *secret, size_t length)
{
    volatile uint8_t *byte = (volatile uint8_t *)secret;
    while (length--) *byte++ = 0;
}

/* Wiping named variables would miss the copies that the compiler spills, so their whole area goes. */
SAIP_NOINLINE void saip_wipe_stack(void)
{
    volatile uint32_t area[SAIP_STACK_WIPE / 4];
    for (size_t i = 0; i < SAIP_STACK_WIPE / 4; i++) area[i] = 0;
    (void)area;
}
