/* Numbers of 256 bits: to and from bytes, and their full product. */
#include "saip_arithmetic.h"

enum { LIMB_BYTES = SAIP_LIMB_BITS / 8 };

void saip_load(saip_number n, const uint8_t bytes[32])
{
    for (int i = 0; i < SAIP_LIMBS; i++, bytes += LIMB_BYTES) {
        uint32_t limb = 0;
        SAIP_UNROLLED for (int k = 0; k < LIMB_BYTES; k++) limb |= (uint32_t)bytes[k] << 8 * k;
        n[i] = (saip_limb)limb;
    }
}

void saip_store(uint8_t bytes[32], const saip_number n)
{
    for (int i = 0; i < SAIP_LIMBS; i++, bytes += LIMB_BYTES) {
        saip_limb limb = n[i];
        SAIP_UNROLLED for (int k = 0; k < LIMB_BYTES; k++) bytes[k] = (uint8_t)(limb >> 8 * k);
    }
}

#if SAIP_LIMB_BITS == 32

/* growing += factor * columns. Its lowest limb is then final and is returned, and the others move down. */
SAIP_INLINE saip_limb add_row(saip_number growing, const saip_number columns, saip_limb factor)
{
    uint32_t carry = 0;
    saip_limb lowest = saip_mac(factor, columns[0], growing[0], &carry);
    SAIP_UNROLLED for (int k = 1; k < SAIP_LIMBS; k++) growing[k - 1] = saip_mac(factor, columns[k], growing[k], &carry);
    growing[SAIP_TOP] = carry;
    return lowest;
}

/* One row at a time, with the eight limbs that are still growing held in registers. */
void saip_multiply_wide(saip_limb product[2 * SAIP_LIMBS], const saip_number a, const saip_number b)
{
    saip_number growing, columns;
    const saip_limb *end = a + SAIP_LIMBS;
    SAIP_UNROLLED for (int k = 0; k < SAIP_LIMBS; k++) growing[k] = 0, columns[k] = b[k];
    *product++ = add_row(growing, columns, *a++); /* apart, so that adding to zero costs nothing */
    do *product++ = add_row(growing, columns, *a++);
    while (a != end);
    SAIP_UNROLLED for (int k = 0; k < SAIP_LIMBS; k++) product[k] = growing[k];
}

#else

/* One row at a time, in memory. The first row has nothing to add to. */
void saip_multiply_wide(saip_limb product[2 * SAIP_LIMBS], const saip_number a, const saip_number b)
{
    const saip_limb *end = a + SAIP_LIMBS;
    saip_limb factor = *a++;
    uint32_t carry = 0;
    SAIP_UNROLLED for (int k = 0; k < SAIP_LIMBS; k++) product[k] = saip_mac(factor, b[k], 0, &carry);
    product[SAIP_LIMBS] = (saip_limb)carry;
    do {
        factor = *a++, carry = 0, product++;
        SAIP_UNROLLED for (int k = 0; k < SAIP_LIMBS; k++) product[k] = saip_mac(factor, b[k], product[k], &carry);
        product[SAIP_LIMBS] = (saip_limb)carry;
    } while (a != end);
}

#endif
