/* Arithmetic modulo the group's order, L = 2^252 + c, where c has 125 bits. */
#include "saip_arithmetic.h"

void saip_scalar_add_order(saip_number r, const saip_number a, uint32_t bit)
{
    saip_limb times = (saip_limb)saip_opaque(bit);
    uint32_t carry = 0;
    for (int i = 0; i < SAIP_LIMBS; i++) r[i] = saip_mac(saip_order[i], times, a[i], &carry);
}

/*
 * Reduces a number with one limb too many, whose upper limbs alone are below L. Its bits from 252 up, capped
 * to fit a limb, are the quotient q or one more. So taking q L away leaves a number between -2^157 and L,
 * and adding L mends a negative one.
 */
static void drop_limb(saip_limb n[SAIP_LIMBS + 1])
{
    enum { BIT_252 = SAIP_LIMB_BITS - 4 };
    uint32_t above = n[SAIP_LIMBS], carry = 0;
    saip_limb q = (saip_limb)(above << 4 | (uint32_t)n[SAIP_TOP] >> BIT_252 | saip_mask(above >> BIT_252));
    /* n - x is ~(~n + x). */
    for (int i = 0; i < SAIP_LIMBS; i++) n[i] = (saip_limb)~saip_mac(saip_order[i], q, (saip_limb)~n[i], &carry);
    saip_scalar_add_order(n, n, (uint32_t)n[SAIP_TOP] >> (SAIP_LIMB_BITS - 1));
}

/* The top limbs but one of a number are below L as they stand, and the rest join them one at a time. */
void saip_scalar_reduce(saip_number r, const saip_limb wide[2 * SAIP_LIMBS])
{
    saip_limb n[2 * SAIP_LIMBS + 1];
    for (int i = 0; i < 2 * SAIP_LIMBS; i++) n[i] = wide[i];
    n[2 * SAIP_LIMBS] = 0;
    for (int i = SAIP_LIMBS; i >= 0; i--) drop_limb(n + i);
    for (int i = 0; i < SAIP_LIMBS; i++) r[i] = n[i];
}

/* (a * b + c) mod L. Even for the largest arguments the sum fits 512 bits. */
void saip_scalar_mul_add(saip_number r, const saip_number a, const saip_number b, const saip_number c)
{
    saip_limb wide[2 * SAIP_LIMBS];
    uint32_t carry = 0;
    saip_multiply_wide(wide, a, b);
    for (int i = 0; i < 2 * SAIP_LIMBS; i++) wide[i] = saip_mac(i < SAIP_LIMBS ? c[i] : 0, 1, wide[i], &carry);
    saip_scalar_reduce(r, wide);
}
