/* Arithmetic modulo p = 2^255 - 19, in which 2^255 is 19 and 2^256 is 38. */
#include "internal.h"

#define LOW_31 0x7fffffffu

/* A loop would cost as many instructions as its body, and a build for size does not unroll one. */
#define LOW_WORDS STEP(0), STEP(1), STEP(2), STEP(3), STEP(4), STEP(5), STEP(6)

/*
 * Each operation works out its top word first. What that holds above bit 255 enters the lowest word,
 * times 19, so one pass of carries is enough. The last carry is at most 39, and is added to 31 bits.
 */

void saip_fe_add(saip_fe r, const saip_fe a, const saip_fe b)
{
    uint64_t top = (uint64_t)a[7] + b[7];
    uint32_t carry = (uint32_t)(top >> 31) * 19;
    uint32_t word;
#define STEP(i) word = a[i], saip_mac(&word, &carry, b[i], 1), r[i] = word
    LOW_WORDS;
#undef STEP
    r[7] = ((uint32_t)top & LOW_31) + carry;
}

/* a + 2p - b. 2p is cut into words 2^33 - 38, six of 2^33 - 2, and 2^32 - 2, so none goes negative. */
void saip_fe_sub(saip_fe r, const saip_fe a, const saip_fe b)
{
    uint64_t top = (uint64_t)a[7] + (0xfffffffeu - b[7]);
    uint64_t sum = (uint64_t)((uint32_t)(top >> 31) * 19) - 36;
#define STEP(i) sum += 0x1fffffffeu + a[i] - b[i], r[i] = (uint32_t)sum, sum >>= 32
    LOW_WORDS;
#undef STEP
    r[7] = ((uint32_t)top & LOW_31) + (uint32_t)sum;
}

/* One row at a time, with the eight words that are still growing held in registers. */
void saip_multiply_wide(uint32_t product[16], const uint32_t a[8], const uint32_t b[8])
{
    uint32_t w0 = 0, w1 = 0, w2 = 0, w3 = 0, w4 = 0, w5 = 0, w6 = 0, w7 = 0;
    /* Volatile only so that b is loaded in each row, rather than copied to the stack. */
    const volatile uint32_t *column = b;
#define ROW(i, c0, c1, c2, c3, c4, c5, c6, c7) \
    do {                                       \
        uint32_t factor = a[i], carry = 0;     \
        saip_mac(&c0, &carry, factor, column[0]); \
        product[i] = c0;                       \
        saip_mac(&c1, &carry, factor, column[1]); \
        saip_mac(&c2, &carry, factor, column[2]); \
        saip_mac(&c3, &carry, factor, column[3]); \
        saip_mac(&c4, &carry, factor, column[4]); \
        saip_mac(&c5, &carry, factor, column[5]); \
        saip_mac(&c6, &carry, factor, column[6]); \
        saip_mac(&c7, &carry, factor, column[7]); \
        c0 = carry;                            \
    } while (0)
    ROW(0, w0, w1, w2, w3, w4, w5, w6, w7);
    ROW(1, w1, w2, w3, w4, w5, w6, w7, w0);
    ROW(2, w2, w3, w4, w5, w6, w7, w0, w1);
    ROW(3, w3, w4, w5, w6, w7, w0, w1, w2);
    ROW(4, w4, w5, w6, w7, w0, w1, w2, w3);
    ROW(5, w5, w6, w7, w0, w1, w2, w3, w4);
    ROW(6, w6, w7, w0, w1, w2, w3, w4, w5);
    ROW(7, w7, w0, w1, w2, w3, w4, w5, w6);
#undef ROW
    product[8] = w0, product[9] = w1, product[10] = w2, product[11] = w3;
    product[12] = w4, product[13] = w5, product[14] = w6, product[15] = w7;
}

void saip_fe_mul(saip_fe r, const saip_fe a, const saip_fe b)
{
    uint32_t wide[16];
    saip_multiply_wide(wide, a, b);
    uint64_t top = wide[7] + (uint64_t)wide[15] * 38;
    uint32_t carry = (uint32_t)(top >> 31) * 19;
#define STEP(i) saip_mac(&wide[i], &carry, wide[i + 8], 38), r[i] = wide[i]
    LOW_WORDS;
#undef STEP
    r[7] = ((uint32_t)top & LOW_31) + carry;
}

void saip_fe_square(saip_fe r, const saip_fe a)
{
    saip_fe_mul(r, a, a);
}

/* r = a^(2^n) * b, for n >= 1. r must not be b. */
static void square_then_mul(saip_fe r, const saip_fe a, int n, const saip_fe b)
{
    saip_fe_mul(r, a, a);
    while (--n) saip_fe_mul(r, r, r);
    saip_fe_mul(r, r, b);
}

/* In binary (p - 5) / 8 is 250 ones and then 01, and each comment counts the ones so far. */
void saip_fe_power_p58(saip_fe r, const saip_fe a)
{
    saip_fe s, t, u;
    square_then_mul(s, a, 1, a);     /* 2 */
    square_then_mul(t, s, 2, s);     /* 4 */
    square_then_mul(s, t, 1, a);     /* 5 */
    square_then_mul(t, s, 5, s);     /* 10 */
    square_then_mul(u, t, 10, t);    /* 20 */
    square_then_mul(t, u, 5, s);     /* 25 */
    square_then_mul(s, t, 25, t);    /* 50 */
    square_then_mul(u, s, 50, s);    /* 100 */
    square_then_mul(s, u, 25, t);    /* 125 */
    square_then_mul(t, s, 125, s);   /* 250 */
    square_then_mul(r, t, 2, a);     /* then 01 */
}

/* a^(p - 2), whose exponent is that one and then 011. */
void saip_fe_invert(saip_fe r, const saip_fe a)
{
    saip_fe t;
    saip_fe_power_p58(t, a);
    square_then_mul(t, t, 2, a);     /* then 01 */
    saip_fe_mul(t, t, t);
    saip_fe_mul(r, t, a);            /* then 1 */
}

/* r is below 2p, and is at least p exactly when r + 19 reaches bit 255. */
void saip_fe_freeze(saip_fe r)
{
    uint64_t sum = 19;
    for (int i = 0; i < 7; i++) sum = (sum + r[i]) >> 32;
    sum = (uint32_t)((sum + r[7]) >> 31) * 19;
    for (int i = 0; i < 8; i++) {
        sum += r[i];
        r[i] = (uint32_t)sum;
        sum >>= 32;
    }
    r[7] &= LOW_31;
}
