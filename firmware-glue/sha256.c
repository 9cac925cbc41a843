/* SHA-256 (FIPS 180-4). Its constants are the top halves of SHA-512's. */
#include "saip_internal.h"

/* Where each part lies in a state. The count is of bytes, and the block is used as bytes. */
enum { CHAIN = 0, BLOCK = 8, COUNT_LOW = 24, COUNT_HIGH = 25 };

#define ROTATE(x, n) ((x) >> (n) | (x) << (32 - (n)))

/* The working variables slide down `window` and are moved back every 16 rounds, not shifted in each. */
SAIP_NOINLINE static void compress256(uint32_t chain[8], const uint8_t block[64])
{
    uint32_t window[24], schedule[64];
    for (int i = 0; i < 16; i++) schedule[i] = saip_load_big(block + 4 * i);
    for (uint32_t *w = schedule; w != schedule + 48; w++) {
        uint32_t s = w[1], t = w[14];
        w[16] = w[0] + w[9] + (ROTATE(s, 7) ^ ROTATE(s, 18) ^ s >> 3) + (ROTATE(t, 17) ^ ROTATE(t, 19) ^ t >> 10);
    }

    for (int i = 0; i < 8; i++) window[i] = chain[i];
    const uint32_t *w = schedule;
    for (const uint64_t *constant = saip_sha2_rounds; constant != saip_sha2_rounds + 64;) {
        for (int i = 0; i < 8; i++) window[16 + i] = window[i];
        for (uint32_t *v = window + 16; v != window; v--) {
            uint32_t a = v[0], e = v[4], sum = v[7] + (uint32_t)(*constant++ >> 32) + *w++;
            sum += (ROTATE(e, 6) ^ ROTATE(e, 11) ^ ROTATE(e, 25)) + (v[6] ^ (e & (v[5] ^ v[6])));
            v[3] += sum;
            v[-1] = sum + (ROTATE(a, 2) ^ ROTATE(a, 13) ^ ROTATE(a, 22)) + ((a & v[1]) | (v[2] & (a | v[1])));
        }
    }
    for (int i = 0; i < 8; i++) chain[i] += window[i];
}

void saip_sha256_start(saip_sha256_state *state)
{
    for (int i = 0; i < 8; i++) state->opaque[CHAIN + i] = (uint32_t)(saip_sha2_start[i] >> 32);
    state->opaque[COUNT_LOW] = state->opaque[COUNT_HIGH] = 0;
}

void saip_sha256_add(saip_sha256_state *state, const uint8_t *data, size_t length)
{
    uint32_t *words = state->opaque;
    uint8_t *block = (uint8_t *)(words + BLOCK);
    while (length) {
        size_t used = words[COUNT_LOW] & 63, piece = length < 64 - used ? length : 64 - used;
        if (piece < 64) saip_copy(block + used, data, piece);
        if (used + piece == 64) compress256(words + CHAIN, used ? block : data);
        words[COUNT_LOW] += (uint32_t)piece;
        if (!words[COUNT_LOW]) words[COUNT_HIGH]++;
        data += piece, length -= piece;
    }
}

/* The padding is 0x80, zeros, and the length in bits in a block's last 8 bytes. */
void saip_sha256_finish(uint8_t digest[32], saip_sha256_state *state)
{
    uint32_t *words = state->opaque;
    uint8_t *block = (uint8_t *)(words + BLOCK);
    size_t used = words[COUNT_LOW] & 63;
    block[used++] = 0x80;
    saip_wipe(block + used, 64 - used);
    if (used > 56) {
        compress256(words + CHAIN, block);
        saip_wipe(block, 56);
    }
    saip_store_big(block + 56, words[COUNT_HIGH] << 3 | words[COUNT_LOW] >> 29);
    saip_store_big(block + 60, words[COUNT_LOW] << 3);
    compress256(words + CHAIN, block);
    for (int i = 0; i < 8; i++) saip_store_big(digest + 4 * i, words[CHAIN + i]);
}

SAIP_NOINLINE static void sha256_whole(uint8_t digest[32], const uint8_t *data, size_t length)
{
    saip_sha256_state state;
    saip_sha256_start(&state);
    saip_sha256_add(&state, data, length);
    saip_sha256_finish(digest, &state);
}

void saip_sha256(uint8_t digest[32], const uint8_t *data, size_t length)
{
    sha256_whole(digest, data, length);
    saip_wipe_stack();
}
