/*
 * SHA-512 (FIPS 180-4). Words are shifted by halves, since at -Os some compilers call a library
 * for a 64-bit shift.
 */
#include "saip_internal.h"

#define HIGH(x) ((uint32_t)((x) >> 32))
#define LOW(x) ((uint32_t)(x))
#define JOIN(high, low) ((uint64_t)(high) << 32 | (low))

/* One half of a word rotated right by n, for 0 < n < 32. To rotate by 32 + n, swap the halves. */
#define TURN(half, other, n) ((half) >> (n) ^ (other) << (32 - (n)))

/* Each gives one half of its result. In the lower-case two, the bits that enter from `above` are none for the high half. */
#define BIG_SIGMA0(x, y) (TURN(x, y, 28) ^ TURN(y, x, 2) ^ TURN(y, x, 7))
#define BIG_SIGMA1(x, y) (TURN(x, y, 14) ^ TURN(x, y, 18) ^ TURN(y, x, 9))
#define SIGMA0(x, y, above) (TURN(x, y, 1) ^ TURN(x, y, 8) ^ TURN(x, above, 7))
#define SIGMA1(x, y, above) (TURN(x, y, 19) ^ TURN(y, x, 29) ^ TURN(x, above, 6))

SAIP_INLINE uint64_t add64(uint64_t a, uint64_t b)
{
#ifdef __XTENSA__
    /* It has no carry flag, and the compiler would find the carry with a branch. */
    uint32_t low = LOW(a) + LOW(b), carry = (LOW(a) ^ ((LOW(a) ^ LOW(b)) & (LOW(b) ^ low))) >> 31;
    return JOIN(HIGH(a) + HIGH(b) + carry, low);
#else
    return a + b;
#endif
}

/* Replaces 16 words of the schedule, in w[0] to w[15], by the next 16. w[16] to w[31] get the same. */
SAIP_NOINLINE static void next_schedule(uint64_t w[32])
{
    for (uint64_t *end = w + 16; w != end; w++) {
        uint64_t sum = add64(w[0], w[9]);
        uint32_t high = HIGH(w[1]), low = LOW(w[1]);
        sum = add64(sum, JOIN(SIGMA0(high, low, (uint32_t)0), SIGMA0(low, high, high)));
        high = HIGH(w[14]), low = LOW(w[14]);
        w[0] = w[16] = add64(sum, JOIN(SIGMA1(high, low, (uint32_t)0), SIGMA1(low, high, high)));
    }
}

/* The working variables start in window[0] to [7], are moved up, and slide back down by one in each round. */
SAIP_NOINLINE static void sixteen_rounds(uint64_t window[24], const uint64_t *w, const uint64_t *constant)
{
    for (int i = 0; i < 8; i++) window[16 + i] = window[i];
    for (uint64_t *v = window + 16; v != window; v--) {
        uint64_t sum = add64(add64(v[7], *constant++), *w++), e = v[4];
        sum = add64(sum, v[6] ^ (e & (v[5] ^ v[6])));
        sum = add64(sum, JOIN(BIG_SIGMA1(HIGH(e), LOW(e)), BIG_SIGMA1(LOW(e), HIGH(e))));
        v[3] = add64(v[3], sum);
        uint64_t a = v[0];
        sum = add64(sum, v[1] ^ ((a ^ v[1]) & (v[2] ^ v[1])));
        v[-1] = add64(sum, JOIN(BIG_SIGMA0(HIGH(a), LOW(a)), BIG_SIGMA0(LOW(a), HIGH(a))));
    }
}

SAIP_NOINLINE static void compress512(uint64_t chain[8], const uint8_t block[128])
{
    uint64_t window[24], w[32];
    for (int i = 0; i < 8; i++) window[i] = chain[i];
    for (int i = 0; i < 16; i++, block += 8) w[i] = JOIN(saip_load_big(block), saip_load_big(block + 4));
    for (int round = 0; round < 80; round += 16) {
        if (round) next_schedule(w);
        sixteen_rounds(window, w, saip_sha2_rounds + round);
    }
    for (int i = 0; i < 8; i++) chain[i] = add64(chain[i], window[i]);
}

void saip_sha512_start(saip_sha512_state *state)
{
    for (int i = 0; i < 8; i++) state->chain[i] = saip_sha2_start[i];
    state->count_low = state->count_high = 0;
}

void saip_sha512_add(saip_sha512_state *state, const uint8_t *data, size_t length)
{
    while (length) {
        size_t used = state->count_low & 127, piece = length < 128 - used ? length : 128 - used;
        if (piece < 128) saip_copy(state->block + used, data, piece);
        if (used + piece == 128) compress512(state->chain, used ? state->block : data);
        state->count_low += (uint32_t)piece;
        if (!state->count_low) state->count_high++;
        data += piece, length -= piece;
    }
}

/* The padding is 0x80, zeros, and the length in bits in a block's last 16 bytes. */
void saip_sha512_finish(uint8_t digest[64], saip_sha512_state *state)
{
    uint8_t *block = state->block;
    size_t used = state->count_low & 127;
    block[used++] = 0x80;
    saip_wipe(block + used, 128 - used);
    if (used > 112) {
        compress512(state->chain, block);
        saip_wipe(block, 120);
    }
    saip_store_big(block + 120, state->count_high << 3 | state->count_low >> 29);
    saip_store_big(block + 124, state->count_low << 3);
    compress512(state->chain, block);
    for (int i = 0; i < 8; i++, digest += 8) {
        saip_store_big(digest, HIGH(state->chain[i]));
        saip_store_big(digest + 4, LOW(state->chain[i]));
    }
}

SAIP_NOINLINE void saip_sha512_joined(uint8_t digest[64], const uint8_t *a, size_t a_length, const uint8_t *b,
                                      size_t b_length)
{
    saip_sha512_state state;
    saip_sha512_start(&state);
    saip_sha512_add(&state, a, a_length);
    saip_sha512_add(&state, b, b_length);
    saip_sha512_finish(digest, &state);
}

void saip_sha512(uint8_t digest[64], const uint8_t *data, size_t length)
{
    saip_sha512_joined(digest, data, length, data, 0);
    saip_wipe_stack();
}
