/* Key pairs and signatures: RFC 8032, 5.1.5 and 5.1.6. */
#include "saip_arithmetic.h"

/* Where each part lies in a key pair. The seal ties the other two together. */
enum { SEED = 0, PUBLIC_KEY = 32, SEAL = 64 };

/* A seed's secret scalar, and then the prefix from which its nonces come. */
static void expand_seed(saip_number scalar, uint8_t expanded[64], const uint8_t seed[32])
{
    saip_sha512_joined(expanded, seed, 32, seed, 0);
    expanded[0] &= 0xf8;
    expanded[31] = (uint8_t)((expanded[31] & 0x7f) | 0x40);
    saip_load(scalar, expanded);
}

/* scalar * public key + prefix, modulo L. Damage to a pair keeps this true only by a chance of about 2^-252. */
SAIP_NOINLINE static void make_seal(uint8_t seal[32], const saip_number scalar, const uint8_t prefix[32],
                                    const uint8_t public_key[32])
{
    saip_number key, sum;
    saip_load(key, public_key);
    saip_load(sum, prefix);
    saip_scalar_mul_add(sum, scalar, key, sum);
    saip_store(seal, sum);
}

SAIP_NOINLINE static void make_pair(uint8_t pair[96], const uint8_t seed[32])
{
    saip_number scalar;
    uint8_t expanded[64];
    saip_copy(expanded, seed, 32); /* The seed may lie anywhere in the pair. */
    saip_copy(pair + SEED, expanded, 32);
    expand_seed(scalar, expanded, pair + SEED);
    saip_base_multiply(pair + PUBLIC_KEY, scalar);
    make_seal(pair + SEAL, scalar, expanded + 32, pair + PUBLIC_KEY);
}

SAIP_NOINLINE void saip_hash_to_scalar(saip_number r, const uint8_t *head, size_t head_length, saip_message *message,
                                       const void *context)
{
    saip_sha512_state hash;
    saip_limb wide[2 * SAIP_LIMBS];
    saip_sha512_start(&hash);
    saip_sha512_add(&hash, head, head_length);
    message(&hash, context);
    saip_sha512_finish(hash.block, &hash);
    saip_load(wide, hash.block);
    saip_load(wide + SAIP_LIMBS, hash.block + 32);
    saip_scalar_reduce(r, wide);
}

/* A damaged pair takes the same steps, so that no branch depends on a secret, and its signature is masked out. */
SAIP_NOINLINE static int sign_with(uint8_t signature[64], const uint8_t pair[96], saip_message *message,
                                   const void *context)
{
    saip_number scalar, nonce, challenge;
    uint8_t bytes[64], *first = bytes, *second = bytes + 32;
    expand_seed(scalar, bytes, pair + SEED);
    make_seal(first, scalar, second, pair + PUBLIC_KEY);
    uint32_t intact = saip_equal(first, pair + SEAL, 32);

    saip_hash_to_scalar(nonce, second, 32, message, context);
    saip_base_multiply(first, nonce);
    saip_copy(second, pair + PUBLIC_KEY, 32);
    saip_hash_to_scalar(challenge, bytes, 64, message, context);
    saip_scalar_mul_add(scalar, challenge, scalar, nonce);
    saip_store(second, scalar);

    uint32_t keep = saip_mask(intact);
    for (int i = 0; i < 64; i++) signature[i] = (uint8_t)(bytes[i] & keep);
    return (int)intact;
}

void saip_key_pair_from_seed(saip_key_pair *pair, const uint8_t seed[32])
{
    make_pair(pair->opaque, seed);
    saip_wipe_stack();
}

void saip_public_key(uint8_t public_key[32], const saip_key_pair *pair)
{
    saip_copy(public_key, pair->opaque + PUBLIC_KEY, 32);
}

int saip_sign_message(uint8_t signature[64], const saip_key_pair *pair, saip_message *message, const void *context)
{
    int intact = sign_with(signature, pair->opaque, message, context);
    saip_wipe_stack();
    return intact;
}

void saip_whole_message(saip_sha512_state *hash, const void *context)
{
    const saip_whole *whole = (const saip_whole *)context;
    saip_sha512_add(hash, whole->bytes, whole->length);
}

void saip_sign(uint8_t signature[64], const saip_key_pair *pair, const uint8_t *message, size_t length)
{
    saip_whole whole = {message, length};
    saip_sign_message(signature, pair, saip_whole_message, &whole);
}
