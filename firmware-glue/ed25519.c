/* Key pairs and signatures: RFC 8032, 5.1.5 and 5.1.6. */
#include "internal.h"

/* Where each part lies in a key pair. */
enum { SCALAR = 0, PREFIX = 32, PUBLIC_KEY = 64 };

SAIP_NOINLINE static void expand(uint8_t pair[96], const uint8_t seed[32])
{
    uint32_t scalar[8];
    saip_sha512_joined(pair, seed, 32, seed, 0);
    pair[SCALAR] &= 0xf8;
    pair[SCALAR + 31] = (uint8_t)((pair[SCALAR + 31] & 0x7f) | 0x40);
    saip_load(scalar, pair + SCALAR);
    saip_base_multiply(pair + PUBLIC_KEY, scalar);
}

/* SHA-512 of head ‖ message, modulo L. */
SAIP_NOINLINE static void hash_to_scalar(uint32_t r[8], const uint8_t *head, size_t head_length,
                                         const uint8_t *message, size_t length)
{
    uint8_t digest[64];
    uint32_t wide[16];
    saip_sha512_joined(digest, head, head_length, message, length);
    saip_load(wide, digest);
    saip_load(wide + 8, digest + 32);
    saip_scalar_reduce(r, wide);
}

SAIP_NOINLINE static void sign(uint8_t signature[64], const uint8_t pair[96], const uint8_t *message, size_t length)
{
    uint32_t nonce[8], challenge[8], scalar[8];
    uint8_t head[64]; /* R, and the public key */
    hash_to_scalar(nonce, pair + PREFIX, 32, message, length);
    saip_base_multiply(head, nonce);
    saip_copy(head + 32, pair + PUBLIC_KEY, 32);
    hash_to_scalar(challenge, head, 64, message, length);
    saip_load(scalar, pair + SCALAR);
    saip_scalar_mul_add(scalar, challenge, scalar, nonce);
    saip_copy(signature, head, 32);
    saip_store(signature + 32, scalar);
}

void saip_key_pair_from_seed(saip_key_pair *pair, const uint8_t seed[32])
{
    expand(pair->opaque, seed);
    saip_wipe_stack();
}

void saip_public_key(uint8_t public_key[32], const saip_key_pair *pair)
{
    saip_copy(public_key, pair->opaque + PUBLIC_KEY, 32);
}

void saip_sign(uint8_t signature[64], const saip_key_pair *pair, const uint8_t *message, size_t length)
{
    sign(signature, pair->opaque, message, length);
    saip_wipe_stack();
}
