/*
 * Ed25519 verification (RFC 8032, 5.1.7), without the cofactor. It also refuses a key or an R that has
 * small order or y >= p. All that it handles is public, so its time varies. A signer can leave it out.
 */
#include "saip_arithmetic.h"

static const saip_fe ONE = {1};

static int is_zero(const saip_fe a)
{
    saip_fe frozen;
    saip_limb any = 0;
    saip_fe_freeze(frozen, a);
    for (int i = 0; i < SAIP_LIMBS; i++) any |= frozen[i];
    return !any;
}

static int is_same(const saip_fe a, const saip_fe b)
{
    saip_fe difference;
    saip_fe_sub(difference, a, b);
    return is_zero(difference);
}

/* Spoils the point. Four times a point has x = 0 exactly when eight times it is the neutral one. */
static int has_small_order(saip_point *p)
{
    saip_point_double(p, 0);
    saip_point_double(p, 0);
    return is_zero(p->x);
}

/* r = a^(2^n) * b, for n >= 1. r must not be b. */
static void square_then_mul(saip_fe r, const saip_fe a, int n, const saip_fe b)
{
    saip_fe_mul(r, a, a);
    while (--n) saip_fe_mul(r, r, r);
    saip_fe_mul(r, r, b);
}

/* a^((p - 5) / 8). In binary that exponent is 250 ones and then 01, and each comment counts the ones so far. */
static void power_p58(saip_fe r, const saip_fe a)
{
    saip_fe s, t;
    square_then_mul(s, a, 1, a);   /* 2 */
    square_then_mul(t, s, 2, s);   /* 4 */
    square_then_mul(s, t, 1, a);   /* 5 */
    square_then_mul(t, s, 5, s);   /* 10 */
    square_then_mul(r, t, 10, t);  /* 20 */
    square_then_mul(t, r, 5, s);   /* 25 */
    square_then_mul(s, t, 25, t);  /* 50 */
    square_then_mul(r, s, 50, s);  /* 100 */
    square_then_mul(s, r, 25, t);  /* 125 */
    square_then_mul(t, s, 125, s); /* 250 */
    square_then_mul(r, t, 2, a);   /* then 01 */
}

/* The x with x^2 = u / v, for u = y^2 - 1 and v = d y^2 + 1, if there is one (RFC 8032, 5.1.3). */
SAIP_NOINLINE static int recover_x(saip_fe x, const saip_fe y)
{
    saip_fe u, v, t;
    saip_fe_mul(u, y, y);
    saip_fe_mul(v, u, saip_curve_d);
    saip_fe_add(v, v, ONE);
    saip_fe_sub(u, u, ONE);

    /* u (u v)^((p - 5) / 8) is the root, or the root times that of -1. */
    saip_fe_mul(t, u, v);
    power_p58(x, t);
    saip_fe_mul(x, x, u);
    for (int attempt = 0; attempt < 2; attempt++) {
        saip_fe_mul(t, x, x);
        saip_fe_mul(t, t, v);
        if (is_same(t, u)) return 1;
        saip_fe_mul(x, x, saip_root_of_minus_one);
    }
    return 0;
}

/* Returns 0 unless the bytes are the one encoding of a point whose order is not small. */
SAIP_NOINLINE static int decode_key(saip_addend *key, const uint8_t bytes[32])
{
    saip_point p;
    uint8_t again[32];
    saip_point_neutral(&p);
    saip_load(p.y, bytes);
    p.y[SAIP_TOP] &= SAIP_LIMB_MAX >> 1;
    saip_fe_freeze(p.y, p.y);
    saip_store(again, p.y);
    again[31] = (uint8_t)(again[31] | (bytes[31] & 0x80));
    if (!saip_equal(again, bytes, 32) || !recover_x(p.x, p.y)) return 0;
    saip_fe_freeze(p.x, p.x);
    if ((p.x[0] ^ bytes[31] >> 7) & 1) saip_fe_sub(p.x, saip_zero, p.x);

    saip_fe_add(key->part[0], p.y, p.x);
    saip_fe_sub(key->part[1], p.y, p.x);
    saip_fe_mul(key->part[2], p.x, p.y);
    saip_fe_mul(key->part[2], key->part[2], saip_curve_d);
    saip_fe_add(key->part[2], key->part[2], key->part[2]);
    return !has_small_order(&p);
}

static int is_below_order(const saip_number s)
{
    int i = SAIP_TOP;
    while (i && s[i] == saip_order[i]) i--;
    return s[i] < saip_order[i];
}

static int bit_of(const saip_number n, int bit)
{
    return (int)(n[bit / SAIP_LIMB_BITS] >> bit % SAIP_LIMB_BITS & 1);
}

/*
 * Whether s B - h A is written as `r`, and its order is not small. h = (3 h - h) / 2, so the differences
 * between the bits of 3 h and of h are digits of it, of which only a third are not zero. The comb for
 * s B shares the last doublings.
 */
SAIP_NOINLINE static int gives_r(const uint8_t r[32], const saip_number s, const saip_number h, saip_addend *key)
{
    saip_point p;
    saip_number triple, signs;
    uint8_t encoded[32];
    uint32_t carry = 0;
    for (int i = 0; i < SAIP_LIMBS; i++) triple[i] = saip_mac(h[i], 3, 0, &carry);
    int key_sign = 1; /* `key` is this times A */
    saip_comb_signs(signs, s);
    saip_point_neutral(&p);
    for (int place = 253; place >= 0; place--) { /* h < 2^253, so 3 h < 2^255 */
        int digit = bit_of(triple, place + 1) - bit_of(h, place + 1), in_comb = place < SAIP_SPACING;
        saip_point_double(&p, digit || in_comb);
        if (digit) {
            saip_addend_negate_if(key, digit == key_sign);
            key_sign = -digit;
            saip_point_add(&p, key);
        }
        if (in_comb) saip_comb_add(&p, signs, place);
    }
    saip_point_encode(encoded, &p);
    return saip_equal(encoded, r, 32) && !has_small_order(&p);
}

int saip_verify_message(const uint8_t signature[64], const uint8_t public_key[32], saip_message *message,
                        const void *context)
{
    saip_addend key;
    saip_number s, h;
    uint8_t head[64];
    saip_load(s, signature + 32);
    if (!is_below_order(s) || !decode_key(&key, public_key)) return 0;
    saip_copy(head, signature, 32);
    saip_copy(head + 32, public_key, 32);
    saip_hash_to_scalar(h, head, 64, message, context);
    return gives_r(head, s, h, &key);
}

int saip_verify(const uint8_t signature[64], const uint8_t public_key[32], const uint8_t *message, size_t length)
{
    saip_whole whole = {message, length};
    return saip_verify_message(signature, public_key, saip_whole_message, &whole);
}
