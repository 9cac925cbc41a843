/*
 * Points of the curve. The formulas are those of RFC 8032, 5.1.4. They hold for every pair of points,
 * so nothing needs a special case.
 */
#include "internal.h"

void saip_point_neutral(saip_point *p)
{
    saip_wipe(p, sizeof *p);
    p->y[0] = p->z[0] = 1;
}

void saip_point_double(saip_point *p, int with_t)
{
    saip_fe e, f, g, h;
    saip_fe_add(e, p->x, p->y);
    saip_fe_square(e, e);
    saip_fe_square(p->x, p->x);
    saip_fe_square(p->y, p->y);
    saip_fe_square(f, p->z);
    saip_fe_add(h, p->x, p->y);
    saip_fe_sub(g, p->x, p->y);
    saip_fe_sub(e, h, e);
    saip_fe_add(f, f, f);
    saip_fe_add(f, f, g);
    saip_fe_mul(p->x, e, f);
    saip_fe_mul(p->y, g, h);
    saip_fe_mul(p->z, f, g);
    if (with_t) saip_fe_mul(p->t, e, h);
}

SAIP_NOINLINE static void swap_if(saip_fe a, saip_fe b, uint32_t mask)
{
    SAIP_UNROLLED for (int i = 0; i < SAIP_LIMBS; i++) {
        saip_limb x = a[i], y = b[i], difference = (saip_limb)((x ^ y) & mask);
        a[i] = x ^ difference;
        b[i] = y ^ difference;
    }
}

/* p - q is -(-p + q). Negating p swaps y + x with y - x and negates t, and negating the sum negates e. */
void saip_point_add(saip_point *p, saip_addend q, int subtract)
{
    saip_fe e, f, g, h;
    uint32_t negate = saip_mask((uint32_t)subtract);
    saip_fe_add(f, p->y, p->x);
    saip_fe_sub(g, p->y, p->x);
    swap_if(f, g, negate);
    saip_fe_mul(f, f, q[0]);
    saip_fe_mul(g, g, q[1]);
    swap_if(f, g, negate);
    saip_fe_sub(e, f, g);
    saip_fe_add(h, f, g);

    saip_fe_mul(p->t, p->t, q[2]);
    saip_fe_add(p->z, p->z, p->z);
    saip_fe_sub(f, p->z, p->t);
    saip_fe_add(g, p->z, p->t);
    swap_if(f, g, negate);
    saip_fe_mul(p->x, e, f);
    saip_fe_mul(p->y, g, h);
    saip_fe_mul(p->z, f, g);
    saip_fe_mul(p->t, e, h);
}

SAIP_NOINLINE void saip_point_encode(uint8_t bytes[32], const saip_point *p)
{
    saip_fe x, y;
    saip_fe_invert(y, p->z);
    saip_fe_mul(x, p->x, y);
    saip_fe_mul(y, p->y, y);
    saip_fe_freeze(x);
    saip_fe_freeze(y);
    saip_store(bytes, y);
    bytes[31] |= (uint8_t)(x[0] << 7);
}
