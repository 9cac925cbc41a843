/* SHA-256 and SHA-512 (FIPS 180-4). The constants of the first are the top halves of the second's. */
#include "internal.h"

#define ROTATE(x, n) ((x) >> (n) | (x) << (8 * sizeof(x) - (n)))

/* Both have blocks of 16 words, which double as the message schedule, and a state of 8. */
typedef struct {
    uint64_t state[8], block[16];
    size_t length;
    int wide; /* 1 for SHA-512. For SHA-256, only the low half of each word counts. */
} hash;

/* The working variables slide down `window` and are moved back every 8 rounds, not shifted in each. */
#define COMPRESS(word, rounds, constant, a1, a2, a3, e1, e2, e3, s1, s2, s3, t1, t2, t3)     \
    word window[16], *v = window;                                                            \
    uint64_t *w = h->block;                                                                  \
    for (int i = 0; i < 8; i++) window[i] = (word)h->state[i];                               \
    for (int round = 0; round < rounds; round++, v--) {                                      \
        if (v == window) {                                                                   \
            v += 8;                                                                          \
            for (int i = 0; i < 8; i++) v[i] = window[i];                                    \
        }                                                                                    \
        if (round >= 16) {                                                                   \
            word s = (word)w[(round + 1) & 15], t = (word)w[(round + 14) & 15];              \
            w[round & 15] += w[(round + 9) & 15] + (ROTATE(s, s1) ^ ROTATE(s, s2) ^ s >> s3) \
                             + (ROTATE(t, t1) ^ ROTATE(t, t2) ^ t >> t3);                    \
        }                                                                                    \
        word e = v[4], sum = v[7] + (word)(constant) + (word)w[round & 15];                  \
        sum += (ROTATE(e, e1) ^ ROTATE(e, e2) ^ ROTATE(e, e3)) + (v[6] ^ (e & (v[5] ^ v[6]))); \
        v[3] += sum;                                                                         \
        word a = v[0];                                                                       \
        sum += (ROTATE(a, a1) ^ ROTATE(a, a2) ^ ROTATE(a, a3));                              \
        v[-1] = sum + ((a & v[1]) | (v[2] & (a | v[1])));                                    \
    }                                                                                        \
    for (int i = 0; i < 8; i++) h->state[i] += v[i]

SAIP_NOINLINE static void compress256(hash *h)
{
    COMPRESS(uint32_t, 64, saip_sha2_rounds[round] >> 32, 2, 13, 22, 6, 11, 25, 7, 18, 3, 17, 19, 10);
}

SAIP_NOINLINE static void compress512(hash *h)
{
    COMPRESS(uint64_t, 80, saip_sha2_rounds[round], 28, 34, 39, 14, 18, 41, 1, 8, 7, 19, 61, 6);
}

/* Bytes are shifted into their word, which pushes out whatever the last block left there. */
static void absorb(hash *h, const uint8_t *data, size_t length)
{
    int word_bits = 2 + h->wide;
    size_t block_mask = ((size_t)16 << word_bits) - 1;
    while (length--) {
        uint64_t *word = &h->block[(h->length & block_mask) >> word_bits];
        *word = *word << 8 | *data++;
        if (++h->length & block_mask) continue;
        if (h->wide) compress512(h);
        else compress256(h);
    }
}

static void sha2(int wide, uint8_t *digest, const uint8_t *a, size_t a_length, const uint8_t *b, size_t b_length)
{
    hash h;
    h.length = 0;
    h.wide = wide;
    for (int i = 0; i < 8; i++) h.state[i] = wide ? saip_sha2_start[i] : saip_sha2_start[i] >> 32;
    for (int i = 0; i < 16; i++) h.block[i] = 0;
    absorb(&h, a, a_length);
    absorb(&h, b, b_length);

    /* The padding is 0x80, zeros, and the length in bits in a block's last two words. */
    uint64_t bits = (uint64_t)h.length << 3;
    size_t word_size = (size_t)4 << wide;
    uint8_t byte = 0x80;
    do {
        absorb(&h, &byte, 1);
        byte = 0;
    } while ((h.length + 2 * word_size) & (16 * word_size - 1));
    for (size_t left = 2 * word_size; left; left--) {
        if (left <= 8) byte = (uint8_t)(bits >> 56), bits <<= 8;
        absorb(&h, &byte, 1);
    }

    for (int i = 0; i < 8; i++, digest += word_size) {
        for (size_t at = word_size; at--; h.state[i] >>= 8) digest[at] = (uint8_t)h.state[i];
    }
}

SAIP_NOINLINE void saip_sha512_joined(uint8_t digest[64], const uint8_t *a, size_t a_length, const uint8_t *b,
                                      size_t b_length)
{
    sha2(1, digest, a, a_length, b, b_length);
}

SAIP_NOINLINE static void sha256(uint8_t digest[32], const uint8_t *data, size_t length)
{
    sha2(0, digest, data, length, data, 0);
}

void saip_sha256(uint8_t digest[32], const uint8_t *data, size_t length)
{
    sha256(digest, data, length);
    saip_wipe_stack();
}

void saip_sha512(uint8_t digest[64], const uint8_t *data, size_t length)
{
    saip_sha512_joined(digest, data, length, data, 0);
    saip_wipe_stack();
}
