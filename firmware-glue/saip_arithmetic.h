/* The numbers and points under Ed25519. Only the files that work with them include this. */
#ifndef SAIP_ARITHMETIC_H
#define SAIP_ARITHMETIC_H

#include "saip_internal.h"

/* Cortex-M4, M7 and M33 have UMAAL, which multiplies and adds twice in one instruction. */
#if defined(__GNUC__) && defined(__thumb2__) && defined(__ARM_FEATURE_DSP) && !defined(SAIP_NO_ASSEMBLY)
#define SAIP_HAS_UMAAL 1
#else
#define SAIP_HAS_UMAAL 0
#endif

/*
 * A number is cut into limbs. They have 32 bits only where a 64-bit product and its carries take neither
 * a branch nor a varying time. The Cortex-M0 has no such multiply, the M3's ends early, and on Xtensa the
 * compiler branches on carries. Those, and any core not named here, get 16 bits and need no 64-bit type.
 */
#ifndef SAIP_LIMB_BITS
#if defined(__ARM_FEATURE_DSP) && defined(__thumb2__) || defined(__ARM_ARCH_8M_MAIN__) || defined(__riscv_mul) \
    || defined(__aarch64__) || defined(__x86_64__)
#define SAIP_LIMB_BITS 32
#else
#define SAIP_LIMB_BITS 16
#endif
#endif

#if SAIP_LIMB_BITS == 32
typedef uint32_t saip_limb;
typedef uint64_t saip_two_limbs;
#define SAIP_WORD(word) word /* 32 bits of a constant, as limbs */
#elif SAIP_LIMB_BITS == 16
typedef uint16_t saip_limb;
typedef uint32_t saip_two_limbs;
#define SAIP_WORD(word) (saip_limb)(word & 0xffff), (saip_limb)((uint32_t)word >> 16)
#else
#error "SAIP_LIMB_BITS must be 16 or 32"
#endif

#define SAIP_LIMB_MAX ((saip_limb)-1)
#define SAIP_FIELD_IN_ASSEMBLY (SAIP_HAS_UMAAL && SAIP_LIMB_BITS == 32)

enum { SAIP_LIMBS = 256 / SAIP_LIMB_BITS, SAIP_TOP = SAIP_LIMBS - 1 };
typedef saip_limb saip_number[SAIP_LIMBS]; /* least significant first */

/*
 * Returns the low limb of a * b + c + carry, and leaves the high one in `carry`. With n for 2^32 or 2^16,
 * that cannot overflow: (n - 1)^2 + 2 (n - 1) = n^2 - 1. A carry is held in 32 bits, which saves narrowing it.
 */
SAIP_INLINE saip_limb saip_mac(saip_limb a, saip_limb b, saip_limb c, uint32_t *carry)
{
#if SAIP_FIELD_IN_ASSEMBLY
    __asm__("umaal %0, %1, %2, %3" : "+r"(c), "+r"(*carry) : "r"(a), "r"(b));
    return c;
#else
    saip_two_limbs sum = (saip_two_limbs)a * b + c + *carry;
    *carry = (uint32_t)(sum >> SAIP_LIMB_BITS);
    return (saip_limb)sum;
#endif
}

/* An AVR copies constants to its few kilobytes of RAM, unless they are marked and read in this way. */
#ifdef __AVR__
#include <avr/pgmspace.h>
#define SAIP_IN_FLASH PROGMEM
#define SAIP_FLASH_WORD(address) pgm_read_dword(address)
#else
#define SAIP_IN_FLASH
#define SAIP_FLASH_WORD(address) (*(address))
#endif

SAIP_BEGIN_INTERNAL

/* number.c. Outside, a number is 32 little-endian bytes. */
void saip_load(saip_number n, const uint8_t bytes[32]);
void saip_store(uint8_t bytes[32], const saip_number n);
void saip_multiply_wide(saip_limb product[2 * SAIP_LIMBS], const saip_number a, const saip_number b);

/*
 * field.c, field_umaal.c and invert.c: numbers modulo p = 2^255 - 19. They are reduced only so far that
 * the top limb is at most 2^31 + 38, or 2^15 + 38. Every function needs that and keeps it. A result may be
 * the same array as an argument.
 */
typedef saip_number saip_fe;
void saip_fe_add(saip_fe r, const saip_fe a, const saip_fe b);
void saip_fe_sub(saip_fe r, const saip_fe a, const saip_fe b);
void saip_fe_mul(saip_fe r, const saip_fe a, const saip_fe b);
void saip_fe_invert(saip_fe r, const saip_fe a); /* 0 gives 0 */
void saip_fe_freeze(saip_fe r, const saip_fe a); /* to below p */
/* Entry `index` of SAIP_ENTRIES, each of eight words. Every one is read, so that no address depends on the index. */
void saip_fe_look_up(saip_fe r, const uint32_t *table, uint32_t index);
void saip_fe_swap_if(saip_fe a, saip_fe b, uint32_t bit);

/* scalar.c: numbers modulo the group's order L. */
void saip_scalar_reduce(saip_number r, const saip_limb wide[2 * SAIP_LIMBS]);
void saip_scalar_mul_add(saip_number r, const saip_number a, const saip_number b, const saip_number c);
void saip_scalar_add_order(saip_number r, const saip_number a, uint32_t bit); /* a + bit * L, modulo 2^256 */

/* curve.c. Extended coordinates: the point is (x / z, y / z), and t = x y / z. */
typedef struct {
    saip_fe x, y, z, t;
} saip_point;
typedef struct {
    saip_fe part[3]; /* y + x, y - x and 2dxy of a point */
} saip_addend;
void saip_point_neutral(saip_point *p);
void saip_point_double(saip_point *p, int with_t); /* Only adding needs t. */
void saip_point_add(saip_point *p, const saip_addend *q);
void saip_addend_negate_if(saip_addend *q, uint32_t bit);
void saip_point_encode(uint8_t bytes[32], const saip_point *p);

/*
 * comb.c. A scalar must be below 2^255. Its multiple of the base point is the sum, over the offsets below
 * SAIP_SPACING, of 2^offset times what saip_comb_add adds.
 */
void saip_comb_signs(saip_number signs, const saip_number scalar);
void saip_comb_add(saip_point *p, const saip_number signs, int offset);
void saip_base_multiply(uint8_t point[32], const saip_number scalar);

/* ed25519.c: SHA-512 of the head and then the message, modulo L. */
void saip_hash_to_scalar(saip_number r, const uint8_t *head, size_t head_length, saip_message *message,
                         const void *context);

/* tables.c. COMBS * TEETH * SPACING is 256. A comb has each part of its addends in turn, as 32-bit words. */
#if SAIP_FIELD_IN_ASSEMBLY
#define SAIP_COMBS 2 /* Doubling is so quick there that the flash is worth more. */
#else
#define SAIP_COMBS 4
#endif
enum { SAIP_TEETH = 4, SAIP_SPACING = 64 / SAIP_COMBS, SAIP_ENTRIES = 1 << (SAIP_TEETH - 1) };
extern const uint32_t saip_comb[SAIP_COMBS][3 * SAIP_ENTRIES * 8] SAIP_IN_FLASH;
extern const saip_number saip_order;
extern const saip_fe saip_zero, saip_curve_d, saip_root_of_minus_one;

SAIP_END_INTERNAL

#endif
