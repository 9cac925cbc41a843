/* Shared between the files of the glue. Nothing here is for its users. */
#ifndef SAIP_INTERNAL_H
#define SAIP_INTERNAL_H

#include "saip_glue.h"

#if defined(__GNUC__) && defined(__ELF__)
#pragma GCC visibility push(hidden)
#endif

#ifdef __GNUC__
#define SAIP_NOINLINE __attribute__((noinline))
#define SAIP_INLINE static inline __attribute__((always_inline))
#else
#define SAIP_NOINLINE
#define SAIP_INLINE static inline
#endif

/* All ones if `bit` is 1, and zero if it is 0. The compiler is kept from turning its uses into branches. */
SAIP_INLINE uint32_t saip_mask(uint32_t bit)
{
#ifdef __GNUC__
    __asm__("" : "+r"(bit));
    return 0u - bit;
#else
    volatile uint32_t hidden = bit;
    return 0u - hidden;
#endif
}

/* carry:low = a * b + low + carry, which cannot overflow: (2^32 - 1)^2 + 2 (2^32 - 1) = 2^64 - 1. */
SAIP_INLINE void saip_mac(uint32_t *low, uint32_t *carry, uint32_t a, uint32_t b)
{
#if defined(__GNUC__) && defined(__arm__) && defined(__ARM_FEATURE_DSP) && __ARM_ARCH >= 6
    __asm__("umaal %0, %1, %2, %3" : "+r"(*low), "+r"(*carry) : "r"(a), "r"(b));
#else
    uint64_t sum = (uint64_t)a * b + *low + *carry;
    *low = (uint32_t)sum;
    *carry = (uint32_t)(sum >> 32);
#endif
}

/* bytes.c. Numbers are 8 words, least significant first, and 32 little-endian bytes outside. */
void saip_copy(uint8_t *to, const uint8_t *from, size_t length);
void saip_load(uint32_t words[8], const uint8_t bytes[32]);
void saip_store(uint8_t bytes[32], const uint32_t words[8]);
/* Clears what the functions that the caller has just returned from left on the stack. */
void saip_wipe_stack(void);

/*
 * field.c: numbers modulo p = 2^255 - 19. They are reduced only so far that the top word is at most
 * 2^31 + 38; every function needs that and keeps it. A result may be the same array as an argument.
 */
typedef uint32_t saip_fe[8];
void saip_multiply_wide(uint32_t product[16], const uint32_t a[8], const uint32_t b[8]);
void saip_fe_add(saip_fe r, const saip_fe a, const saip_fe b);
void saip_fe_sub(saip_fe r, const saip_fe a, const saip_fe b);
void saip_fe_mul(saip_fe r, const saip_fe a, const saip_fe b);
void saip_fe_invert(saip_fe r, const saip_fe a);
void saip_fe_freeze(saip_fe r); /* to below p */

/* scalar.c: numbers modulo the group's order L. */
void saip_scalar_reduce(uint32_t r[8], const uint32_t wide[16]);
void saip_scalar_mul_add(uint32_t r[8], const uint32_t a[8], const uint32_t b[8], const uint32_t c[8]);
void saip_scalar_add_order(uint32_t r[8], uint32_t bit); /* r += bit * L, modulo 2^256 */

/* curve.c. The scalar must be below 2^255. */
void saip_base_multiply(uint8_t point[32], const uint32_t scalar[8]);

/* sha2.c: SHA-512 of a ‖ b. */
void saip_sha512_joined(uint8_t digest[64], const uint8_t *a, size_t a_length, const uint8_t *b, size_t b_length);

/* tables.c. COMBS * TEETH * SPACING is 256. An entry is y + x, y - x and 2dxy of a point. */
enum { SAIP_COMBS = 2, SAIP_TEETH = 4, SAIP_SPACING = 32, SAIP_ENTRIES = 1 << (SAIP_TEETH - 1) };
extern const saip_fe saip_comb[SAIP_COMBS][SAIP_ENTRIES][3];
extern const uint64_t saip_sha2_start[8];
extern const uint64_t saip_sha2_rounds[80];

#if defined(__GNUC__) && defined(__ELF__)
#pragma GCC visibility pop
#endif

#endif
