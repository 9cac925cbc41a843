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

/* Before a loop whose own steps would cost as much as its body. A build for size unrolls only when told to. */
#if defined(__GNUC__) && __GNUC__ >= 8 && !defined(__AVR__)
#define SAIP_UNROLLED _Pragma("GCC unroll 16")
#else
#define SAIP_UNROLLED
#endif

#define SAIP_LIMB_BITS 32
#define SAIP_LIMB_MAX 0xffffffffu
enum { SAIP_LIMBS = 8 };
typedef uint32_t saip_limb;
typedef saip_limb saip_number[SAIP_LIMBS];

SAIP_INLINE uint32_t saip_load_big(const uint8_t bytes[4])
{
    return (uint32_t)bytes[0] << 24 | (uint32_t)bytes[1] << 16 | (uint32_t)bytes[2] << 8 | bytes[3];
}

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
void saip_store_big(uint8_t bytes[4], uint32_t word);
uint32_t saip_equal(const uint8_t *a, const uint8_t *b, size_t length); /* 1 or 0, in constant time */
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
void saip_fe_square(saip_fe r, const saip_fe a);
void saip_fe_power_p58(saip_fe r, const saip_fe a); /* a^((p - 5) / 8). r must not be a. */
void saip_fe_invert(saip_fe r, const saip_fe a);
void saip_fe_freeze(saip_fe r); /* to below p */

/* scalar.c: numbers modulo the group's order L. */
void saip_scalar_reduce(uint32_t r[8], const uint32_t wide[16]);
void saip_scalar_mul_add(uint32_t r[8], const uint32_t a[8], const uint32_t b[8], const uint32_t c[8]);
void saip_scalar_add_order(uint32_t r[8], uint32_t bit); /* r += bit * L, modulo 2^256 */

/* curve.c. Extended coordinates: the point is (x / z, y / z), and t = x y / z. */
typedef struct {
    saip_fe x, y, z, t;
} saip_point;
typedef saip_fe saip_addend[3]; /* y + x, y - x and 2dxy of a point */
void saip_point_neutral(saip_point *p);
void saip_point_double(saip_point *p, int with_t);               /* Only adding needs t. */
void saip_point_add(saip_point *p, saip_addend q, int subtract); /* `subtract` is 0 or 1, and may be secret. */
void saip_point_encode(uint8_t bytes[32], const saip_point *p);

/* comb.c. A scalar must be below 2^255. Its multiple is the sum, over offsets below SPACING, of 2^offset times what is added. */
void saip_comb_signs(saip_number signs, const saip_number scalar);
void saip_comb_add(saip_point *p, const saip_number signs, int offset);
void saip_base_multiply(uint8_t point[32], const saip_number scalar);

/* sha512.c. None of these wipes the stack. */
typedef struct {
    uint64_t chain[8];
    uint32_t count_low, count_high; /* of bytes */
    uint8_t block[128];
} saip_sha512_state;
void saip_sha512_start(saip_sha512_state *state);
void saip_sha512_add(saip_sha512_state *state, const uint8_t *data, size_t length);
void saip_sha512_finish(uint8_t digest[64], saip_sha512_state *state); /* The digest may be the state's block. */
void saip_sha512_joined(uint8_t digest[64], const uint8_t *a, size_t a_length, const uint8_t *b, size_t b_length);

/*
 * Adds a message's bytes to a hash. It must add the same ones each time that it is called: two different
 * messages within one signature reveal the key. Its own frames may take 200 bytes of stack.
 */
typedef void saip_message(saip_sha512_state *hash, const void *context);

/* ed25519.c. Signing wipes the stack. It returns 0, and a signature of zeros, for a damaged or wiped pair. */
int saip_sign_message(uint8_t signature[64], const saip_key_pair *pair, saip_message *message, const void *context);
/* SHA-512 of the head and then the message, modulo L. */
void saip_hash_to_scalar(saip_number r, const uint8_t *head, size_t head_length, saip_message *message,
                         const void *context);
/* A message in one piece, and the saip_message that takes it as its context. */
typedef struct {
    const uint8_t *bytes;
    size_t length;
} saip_whole;
void saip_whole_message(saip_sha512_state *hash, const void *context);

/* verify.c */
int saip_verify_message(const uint8_t signature[64], const uint8_t public_key[32], saip_message *message,
                        const void *context);

/* tables.c. COMBS * TEETH * SPACING is 256. */
enum { SAIP_COMBS = 4, SAIP_TEETH = 4, SAIP_SPACING = 16, SAIP_ENTRIES = 1 << (SAIP_TEETH - 1) };
extern const saip_addend saip_comb[SAIP_COMBS][SAIP_ENTRIES];
extern const saip_number saip_order;
extern const saip_fe saip_curve_d, saip_root_of_minus_one;
extern const uint64_t saip_sha2_start[8];
extern const uint64_t saip_sha2_rounds[80];

#if defined(__GNUC__) && defined(__ELF__)
#pragma GCC visibility pop
#endif

#endif
