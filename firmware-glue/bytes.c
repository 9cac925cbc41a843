/* Copying and wiping, since there is no libc. */
#include "saip_internal.h"

/*
 * At least the depth of the deepest call that handles a secret. The tests check it for the builds that
 * they make. Another compiler may need more, and so may a build that optimises this file but not the others.
 */
#ifndef SAIP_STACK_WIPE
#if UINTPTR_MAX > 0xffffffffu
#define SAIP_STACK_WIPE 4096
#elif defined(__OPTIMIZE__) && !defined(__XTENSA_WINDOWED_ABI__)
#define SAIP_STACK_WIPE 1536
#else
#define SAIP_STACK_WIPE 2560
#endif
#endif

void saip_copy(uint8_t *to, const uint8_t *from, size_t length)
{
    while (length--) *to++ = *from++;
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
    return saip_below(difference, 1);
}

void saip_wipe(void *secret, size_t length)
{
    volatile uint8_t *byte = (volatile uint8_t *)secret;
    while (length--) *byte++ = 0;
}

/* Wiping named variables would miss the copies that the compiler spills, so their whole area goes. */
SAIP_NOINLINE void saip_wipe_stack(void)
{
    enum { WORDS = (SAIP_STACK_WIPE + 31) / 32 * 8 };
    volatile uint32_t area[WORDS];
#ifdef __OPTIMIZE__
    for (volatile uint32_t *word = area; word != area + WORDS; word += 8) {
        SAIP_UNROLLED for (int i = 0; i < 8; i++) word[i] = 0;
    }
#else
    /* A counter of its own would lie on the stack too, with padding beside it that nothing wipes. */
    for (area[0] = WORDS - 1; area[0]; area[0] = area[0] - 1) area[area[0]] = 0;
#endif
}
