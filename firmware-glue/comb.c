/* Multiples of the base point, by signed combs. */
#include "saip_arithmetic.h"

/*
 * An odd k below 2^256 is the sum of 256 terms +-2^i, with plus where 2^255 + (k >> 1) has a one.
 * An even scalar is made odd by adding L, which leaves the point as it is.
 */
void saip_comb_signs(saip_number signs, const saip_number scalar)
{
    saip_scalar_add_order(signs, scalar, ~(uint32_t)scalar[0] & 1);
    for (int i = 0; i < SAIP_LIMBS; i++) {
        uint32_t above = i < SAIP_TOP ? signs[i + 1] : 1;
        signs[i] = (saip_limb)((uint32_t)signs[i] >> 1 | above << (SAIP_LIMB_BITS - 1));
    }
}

/* A table has only the sums whose top tooth is +1. Each other sum is the negative of one of those. */
SAIP_NOINLINE void saip_comb_add(saip_point *p, const saip_number signs, int offset)
{
    unsigned bit = (unsigned)offset;
    for (int comb = 0; comb < SAIP_COMBS; comb++) {
        saip_addend entry;
        uint32_t teeth = 0;
        for (int tooth = 0; tooth < SAIP_TEETH; tooth++, bit += SAIP_SPACING) {
            teeth |= ((uint32_t)signs[bit / SAIP_LIMB_BITS] >> bit % SAIP_LIMB_BITS & 1) << tooth;
        }
        uint32_t subtract = 1 ^ teeth >> (SAIP_TEETH - 1);
        uint32_t index = (teeth ^ saip_mask(subtract)) & (SAIP_ENTRIES - 1);
        for (int i = 0; i < 3; i++) saip_fe_look_up(entry.part[i], saip_comb[comb] + i * SAIP_ENTRIES * 8, index);
        saip_addend_negate_if(&entry, subtract);
        saip_point_add(p, &entry);
    }
}

void saip_base_multiply(uint8_t bytes[32], const saip_number scalar)
{
    saip_number signs;
    saip_point p;
    saip_comb_signs(signs, scalar);
    saip_point_neutral(&p);
    for (int offset = SAIP_SPACING - 1; offset >= 0; offset--) {
        saip_comb_add(&p, signs, offset);
        if (offset) saip_point_double(&p, 1);
    }
    saip_point_encode(bytes, &p);
}
