/* Arithmetic modulo p = 2^255 - 19, in which 2^255 is 19 and 2^256 is 38. */
#include "saip_arithmetic.h"

/* The place of bit 255 in the top limb, and the bits under it. */
#define BIT_255 (SAIP_LIMB_BITS - 1)
#define UNDER_255 (SAIP_LIMB_MAX >> 1)

/* a is below 2p, and is at least p exactly when a + 19 reaches bit 255. */
void saip_fe_freeze(saip_fe r, const saip_fe a)
{
    uint32_t carry = 19;
    saip_limb top = 0;
    for (int i = 0; i < SAIP_LIMBS; i++) top = saip_mac(0, 0, a[i], &carry);
    carry = (uint32_t)(top >> BIT_255) * 19;
    for (int i = 0; i < SAIP_LIMBS; i++) r[i] = saip_mac(0, 0, a[i], &carry);
    r[SAIP_TOP] &= UNDER_255;
}

#if !SAIP_FIELD_IN_ASSEMBLY

/*
 * Each operation works out its top limb first. What that holds from bit 255 up enters the lowest limb,
 * times 19, so one pass of carries is enough. The last carry is at most 39, and is added to the rest.
 */

void saip_fe_add(saip_fe r, const saip_fe a, const saip_fe b)
{
    saip_two_limbs top = (saip_two_limbs)a[SAIP_TOP] + b[SAIP_TOP];
    uint32_t carry = (uint32_t)(top >> BIT_255) * 19;
    SAIP_UNROLLED for (int i = 0; i < SAIP_TOP; i++) r[i] = saip_mac(a[i], 1, b[i], &carry);
    r[SAIP_TOP] = (saip_limb)((top & UNDER_255) + carry);
}

/* a + 2p - b. With n for a limb's range, 2p is cut into 2n - 38, 2n - 2, ..., 2n - 2 and n - 2, so no limb goes negative. */
void saip_fe_sub(saip_fe r, const saip_fe a, const saip_fe b)
{
    saip_two_limbs top = (saip_two_limbs)a[SAIP_TOP] + (SAIP_LIMB_MAX - 1u - b[SAIP_TOP]);
    saip_two_limbs sum = (saip_two_limbs)((uint32_t)(top >> BIT_255) * 19) - 36;
    SAIP_UNROLLED for (int i = 0; i < SAIP_TOP; i++) {
        sum += 2 * (saip_two_limbs)SAIP_LIMB_MAX + a[i] - b[i];
        r[i] = (saip_limb)sum;
        sum >>= SAIP_LIMB_BITS;
    }
    r[SAIP_TOP] = (saip_limb)((top & UNDER_255) + sum);
}

void saip_fe_mul(saip_fe r, const saip_fe a, const saip_fe b)
{
    saip_limb low[2 * SAIP_LIMBS], *high = low + SAIP_LIMBS, times = (saip_limb)saip_opaque(38);
    saip_multiply_wide(low, a, b);
    saip_two_limbs top = low[SAIP_TOP] + (saip_two_limbs)high[SAIP_TOP] * times;
    uint32_t carry = (uint32_t)(top >> BIT_255) * 19;
    SAIP_UNROLLED for (int i = 0; i < SAIP_TOP; i++) r[i] = saip_mac(high[i], times, low[i], &carry);
    r[SAIP_TOP] = (saip_limb)((top & UNDER_255) + carry);
}

void saip_fe_look_up(saip_fe r, const uint32_t *table, uint32_t index)
{
    /* As many words at a time as the core has registers to spare. */
    enum { AT_ONCE = SAIP_LIMB_BITS / 4, LIMBS_AT_ONCE = AT_ONCE * 32 / SAIP_LIMB_BITS };
    for (const saip_limb *last = r + SAIP_LIMBS; r != last; r += LIMBS_AT_ONCE, table += AT_ONCE) {
        uint32_t words[AT_ONCE];
        SAIP_UNROLLED for (int k = 0; k < AT_ONCE; k++) words[k] = 0;
        SAIP_UNROLLED for (uint32_t i = 0; i < SAIP_ENTRIES; i++) {
            uint32_t mask = saip_mask(saip_below(index ^ i, 1));
            SAIP_UNROLLED for (unsigned k = 0; k < AT_ONCE; k++) words[k] |= SAIP_FLASH_WORD(table + 8 * i + k) & mask;
        }
        SAIP_UNROLLED for (int k = 0; k < LIMBS_AT_ONCE; k++) {
            r[k] = (saip_limb)(words[k * SAIP_LIMB_BITS / 32] >> k * SAIP_LIMB_BITS % 32);
        }
    }
}

void saip_fe_swap_if(saip_fe a, saip_fe b, uint32_t bit)
{
    uint32_t mask = saip_mask(bit);
    SAIP_UNROLLED for (int i = 0; i < SAIP_LIMBS; i++) {
        saip_limb x = a[i], y = b[i], difference = (saip_limb)((x ^ y) & mask);
        a[i] = x ^ difference;
        b[i] = y ^ difference;
    }
}

#endif
