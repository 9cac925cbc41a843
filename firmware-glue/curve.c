/*
 * Multiples of the base point, by a signed comb. The formulas are those of RFC 8032, 5.1.4. They hold
 * for every pair of points, so no scalar needs a special case.
 */
#include "internal.h"

/* Extended coordinates: the point is (x / z, y / z), and t = x y / z. */
typedef struct {
    saip_fe x, y, z, t;
} point;

/* The last step of both adding and doubling. */
static void combine(point *p, const saip_fe e, const saip_fe f, const saip_fe g, const saip_fe h)
{
    saip_fe_mul(p->x, e, f);
    saip_fe_mul(p->y, g, h);
    saip_fe_mul(p->z, f, g);
    saip_fe_mul(p->t, e, h);
}

SAIP_NOINLINE static void double_point(point *p)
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
    combine(p, e, f, g, h);
}

static void swap_if(saip_fe a, saip_fe b, uint32_t mask)
{
    for (int i = 0; i < 8; i++) {
        uint32_t difference = (a[i] ^ b[i]) & mask;
        a[i] ^= difference;
        b[i] ^= difference;
    }
}

/* Reads every entry, so that no address depends on the index. */
static void look_up(saip_fe r, const saip_fe table[SAIP_ENTRIES][3], int coordinate, uint32_t index)
{
    uint32_t w0 = 0, w1 = 0, w2 = 0, w3 = 0, w4 = 0, w5 = 0, w6 = 0, w7 = 0;
    for (uint32_t i = 0; i < SAIP_ENTRIES; i++) {
        const uint32_t *entry = table[i][coordinate];
        uint32_t mask = saip_mask(((i ^ index) - 1) >> 31);
        w0 |= entry[0] & mask, w1 |= entry[1] & mask, w2 |= entry[2] & mask, w3 |= entry[3] & mask;
        w4 |= entry[4] & mask, w5 |= entry[5] & mask, w6 |= entry[6] & mask, w7 |= entry[7] & mask;
    }
    r[0] = w0, r[1] = w1, r[2] = w2, r[3] = w3, r[4] = w4, r[5] = w5, r[6] = w6, r[7] = w7;
}

/* The table has only the sums whose top tooth is +1. Each other sum is the negative of one of those. */
SAIP_NOINLINE static void add_teeth(point *p, const saip_fe table[SAIP_ENTRIES][3], uint32_t teeth)
{
    saip_fe e, f, g, h;
    uint32_t negate = saip_mask(1 ^ teeth >> (SAIP_TEETH - 1));
    uint32_t index = (teeth ^ negate) & (SAIP_ENTRIES - 1);

    look_up(h, table, 0, index);
    look_up(e, table, 1, index);
    swap_if(h, e, negate);
    saip_fe_add(f, p->y, p->x);
    saip_fe_sub(g, p->y, p->x);
    saip_fe_mul(f, f, h);
    saip_fe_mul(g, g, e);
    saip_fe_sub(e, f, g);
    saip_fe_add(h, f, g);

    look_up(g, table, 2, index);
    saip_fe_mul(p->t, p->t, g);
    saip_fe_add(p->z, p->z, p->z);
    saip_fe_sub(f, p->z, p->t);
    saip_fe_add(g, p->z, p->t);
    swap_if(f, g, negate);
    combine(p, e, f, g, h);
}

static void encode(uint8_t bytes[32], point *p)
{
    saip_fe_invert(p->z, p->z);
    saip_fe_mul(p->x, p->x, p->z);
    saip_fe_mul(p->y, p->y, p->z);
    saip_fe_freeze(p->x);
    saip_fe_freeze(p->y);
    p->y[7] |= p->x[0] << 31;
    saip_store(bytes, p->y);
}

/*
 * An odd k below 2^256 is the sum of 256 terms +-2^i, with plus where 2^255 + (k >> 1) has a one.
 * An even scalar is made odd by adding L, which leaves the point as it is.
 */
void saip_base_multiply(uint8_t bytes[32], const uint32_t scalar[8])
{
    uint32_t signs[8];
    point p;
    for (int i = 0; i < 8; i++) {
        signs[i] = scalar[i];
        p.x[i] = p.t[i] = 0;
        p.y[i] = p.z[i] = i == 0;
    }
    saip_scalar_add_order(signs, ~signs[0] & 1);
    for (int i = 0; i < 8; i++) signs[i] = signs[i] >> 1 | (i < 7 ? signs[i + 1] : 1) << 31;

    for (int offset = SAIP_SPACING - 1; offset >= 0; offset--) {
        for (int comb = 0; comb < SAIP_COMBS; comb++) {
            uint32_t teeth = 0;
            for (int tooth = 0; tooth < SAIP_TEETH; tooth++) {
                int bit = offset + SAIP_SPACING * (tooth + SAIP_TEETH * comb);
                teeth |= (signs[bit >> 5] >> (bit & 31) & 1) << tooth;
            }
            add_teeth(&p, saip_comb[comb], teeth);
        }
        if (offset) double_point(&p);
    }
    encode(bytes, &p);
}
