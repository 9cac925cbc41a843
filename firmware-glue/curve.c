/*
 * Points of the curve. The formulas are those of RFC 8032, 5.1.4. They hold for every pair of points,
 * so nothing needs a special case.
 */
#include "saip_arithmetic.h"

void saip_point_neutral(saip_point *p)
{
    saip_wipe(p, sizeof *p);
    p->y[0] = p->z[0] = 1;
}

void saip_point_double(saip_point *p, int with_t)
{
    saip_fe e, f, g, h;
    saip_fe_add(e, p->x, p->y);
    saip_fe_mul(e, e, e);
    saip_fe_mul(p->x, p->x, p->x);
    saip_fe_mul(p->y, p->y, p->y);
    saip_fe_mul(f, p->z, p->z);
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

void saip_addend_negate_if(saip_addend *q, uint32_t bit)
{
    saip_fe negative;
    saip_fe_swap_if(q->part[0], q->part[1], bit);
    saip_fe_sub(negative, saip_zero, q->part[2]);
    saip_fe_swap_if(q->part[2], negative, bit);
}

void saip_point_add(saip_point *p, const saip_addend *q)
{
    saip_fe e, f, g, h;
    saip_fe_add(f, p->y, p->x);
    saip_fe_sub(g, p->y, p->x);
    saip_fe_mul(f, f, q->part[0]);
    saip_fe_mul(g, g, q->part[1]);
    saip_fe_sub(e, f, g);
    saip_fe_add(h, f, g);

    saip_fe_mul(p->t, p->t, q->part[2]);
    saip_fe_add(p->z, p->z, p->z);
    saip_fe_sub(f, p->z, p->t);
    saip_fe_add(g, p->z, p->t);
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
    saip_fe_freeze(x, x);
    saip_fe_freeze(y, y);
    saip_store(bytes, y);
    bytes[31] |= (uint8_t)(x[0] << 7);
}
