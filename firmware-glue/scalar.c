/* Arithmetic modulo the group's order, L = 2^252 + c, where c has 125 bits. */
#include "internal.h"

void saip_scalar_add_order(uint32_t r[8], uint32_t bit)
{
    uint32_t mask = saip_mask(bit), carry = 0;
    for (int i = 0; i < 8; i++) saip_mac(&r[i], &carry, saip_order[i] & mask, 1);
}

/*
 * r = (r * 2^24 + digit) mod L, for r < L. The bits from 252 up, q <= 2^24, are the quotient or one
 * more. So taking q L away leaves a number between -2^150 and 2^252, and adding L mends a negative one.
 */
static void shift_in(uint32_t r[8], uint32_t digit)
{
    uint32_t q = r[7] >> 4, carry = 0, borrow = 0;
    for (int i = 0; i < 8; i++) {
        uint32_t shifted = r[i] << 24 | digit, multiple = 0;
        digit = r[i] >> 8;
        saip_mac(&multiple, &carry, q, saip_order[i]);
        uint64_t difference = (uint64_t)shifted - multiple - borrow;
        r[i] = (uint32_t)difference;
        borrow = (uint32_t)(difference >> 63);
    }
    saip_scalar_add_order(r, r[7] >> 31);
}

/* The top 248 bits are below L as they stand, and the other 264 follow as 11 digits of 24. */
void saip_scalar_reduce(uint32_t r[8], const uint32_t wide[16])
{
    for (int i = 0; i < 8; i++) r[i] = wide[i + 8] >> 8 | (i < 7 ? wide[i + 9] << 24 : 0);
    for (int bit = 240; bit >= 0; bit -= 24) {
        uint64_t window = wide[bit >> 5] | (uint64_t)wide[(bit >> 5) + 1] << 32;
        for (int skip = bit & 31; skip; skip -= 8) window >>= 8;
        shift_in(r, (uint32_t)window & 0xffffff);
    }
}

/* (a * b + c) mod L. Even for the largest arguments the sum fits 512 bits. */
void saip_scalar_mul_add(uint32_t r[8], const uint32_t a[8], const uint32_t b[8], const uint32_t c[8])
{
    uint32_t wide[16], carry = 0;
    saip_multiply_wide(wide, a, b);
    for (int i = 0; i < 16; i++) saip_mac(&wide[i], &carry, i < 8 ? c[i] : 0, 1);
    saip_scalar_reduce(r, wide);
}
