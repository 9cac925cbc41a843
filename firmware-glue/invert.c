/*
 * Inversion modulo p by Bernstein and Yang's division steps ("safegcd"), in constant time.
 *
 * It starts with f = p, g = a, d = 0 and e = 1, and keeps f = d a and g = e a modulo p. Each step makes g even
 * and halves it. With delta starting at 1/2, 590 steps bring any g below 2^256 to 0, and so f to +-1.
 * Steps are taken 15 at a time on digits of 15 bits, so that every product fits 32 bits, on any core.
 */
#include "saip_arithmetic.h"

enum { STEPS = 15, BATCHES = 40, DIGITS = 17 };
#define DIGIT_MAX 0x7fffu
#define INVERSE_OF_19 0x4a1bu /* modulo 2^15 */

/* 17 digits make 255 bits. An 18th is signed, and grows by at most one in each batch. */
typedef int32_t digits[DIGITS + 1];

/* A batch takes (f, g) to (ff f + fg g, gf f + gg g) / 2^15. In each row, the two sizes add up to at most 2^15. */
typedef struct {
    int32_t ff, fg, gf, gg;
} matrix;

/* Only the lowest digits decide a batch. `balance` is -(delta + 1/2), and its new value is returned. */
SAIP_NOINLINE static uint32_t plan_batch(matrix *m, uint32_t balance, uint32_t f, uint32_t g)
{
    uint32_t ff = 1, fg = 0, gf = 0, gg = 1;
    for (int step = 0; step < STEPS; step++) {
        /* An odd g gains f. If delta is positive it loses f instead, and f becomes what g was. */
        uint32_t odd = saip_mask(g & 1), swap = odd & (uint32_t)((int32_t)balance >> 31);
        g += ((f & odd) ^ swap) - swap;
        gf += ((ff & odd) ^ swap) - swap;
        gg += ((fg & odd) ^ swap) - swap;
        f += g & swap;
        ff = (ff + (gf & swap)) << 1;
        fg = (fg + (gg & swap)) << 1;
        g >>= 1;
        balance = (balance ^ swap) - 1;
    }
    m->ff = (int32_t)ff, m->fg = (int32_t)fg, m->gf = (int32_t)gf, m->gg = (int32_t)gg;
    return balance;
}

/* The k below 2^15 for which sum + k p, that is sum - 19 k + k 2^255, ends in a zero digit. */
SAIP_INLINE int32_t multiple_to_clear(int32_t sum)
{
    return (int32_t)((uint32_t)sum * INVERSE_OF_19 & DIGIT_MAX);
}

/* Dividing by 2^15 is exact for f and g. For d and e, a multiple of p makes it so. Sums stay below 2^30 + 2^20 in size. */
SAIP_NOINLINE static void apply_batch(digits x, digits y, const matrix *m)
{
    int32_t ff = m->ff, fg = m->fg, gf = m->gf, gg = m->gg;
    int32_t x_sum = ff * x[0] + fg * y[0], x_multiple = multiple_to_clear(x_sum);
    int32_t y_sum = gf * x[0] + gg * y[0], y_multiple = multiple_to_clear(y_sum);
    x_sum -= 19 * x_multiple, y_sum -= 19 * y_multiple;
    for (const int32_t *top = x + DIGITS; x != top; x++, y++) {
        int32_t x_digit = x[1], y_digit = y[1];
        x_sum = (x_sum >> STEPS) + ff * x_digit + fg * y_digit;
        y_sum = (y_sum >> STEPS) + gf * x_digit + gg * y_digit;
        *x = x_sum & (int32_t)DIGIT_MAX, *y = y_sum & (int32_t)DIGIT_MAX;
    }
    x_sum += x_multiple, y_sum += y_multiple;
    x[-1] = x_sum & (int32_t)DIGIT_MAX, *x = x_sum >> STEPS;
    y[-1] = y_sum & (int32_t)DIGIT_MAX, *y = y_sum >> STEPS;
}

SAIP_NOINLINE static void to_digits(digits x, const saip_fe a)
{
    saip_fe frozen;
    uint8_t bytes[32];
    const uint8_t *next = bytes;
    uint32_t held = 0;
    saip_fe_freeze(frozen, a);
    saip_store(bytes, frozen);
    for (int i = 0, bits = 0; i < DIGITS; i++, bits -= STEPS, held >>= STEPS) {
        for (; bits < STEPS; bits += 8) held |= (uint32_t)*next++ << bits;
        x[i] = (int32_t)(held & DIGIT_MAX);
    }
    x[DIGITS] = 0;
}

/* The signed digit counts 2^255, which is 19. It is at least -41, so with 64 more it fits a limb. */
SAIP_NOINLINE static void from_digits(saip_fe r, const digits x)
{
    saip_fe small;
    uint8_t bytes[32], *next = bytes;
    uint32_t held = 0;
    for (int i = 0, bits = 0; i < DIGITS; i++) {
        held |= (uint32_t)x[i] << bits;
        for (bits += STEPS; bits >= 8; bits -= 8, held >>= 8) *next++ = (uint8_t)held;
    }
    *next = (uint8_t)held;
    saip_load(r, bytes);
    saip_wipe(small, sizeof small);
    small[0] = (saip_limb)(19 * (x[DIGITS] + 64));
    saip_fe_add(r, r, small);
    small[0] = 19 * 64;
    saip_fe_sub(r, r, small);
}

void saip_fe_invert(saip_fe r, const saip_fe a)
{
    digits f, g, d, e;
    saip_fe sign;
    uint32_t balance = 0xffffffffu;
    to_digits(g, a);
    for (int i = 0; i <= DIGITS; i++) f[i] = (int32_t)DIGIT_MAX, d[i] = e[i] = 0;
    f[0] -= 18, f[DIGITS] = 0, e[0] = 1;
    for (int batch = 0; batch < BATCHES; batch++) {
        matrix m;
        balance = plan_batch(&m, balance, (uint32_t)f[0], (uint32_t)g[0]);
        apply_batch(f, g, &m);
        apply_batch(d, e, &m);
    }
    from_digits(sign, f);
    from_digits(r, d);
    saip_fe_mul(r, r, sign);
}
