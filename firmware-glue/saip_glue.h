/*
 * What a microcontroller needs to sign SAIP requests: Ed25519 (RFC 8032), SHA-2 and byte codecs.
 *
 * Freestanding C99: no libc, no allocation and no writable globals, so every function is reentrant.
 * No pointer to bytes needs any alignment. It has not been audited. docs/firmware-glue.md
 * says on which cores it runs in constant time.
 */
#ifndef SAIP_GLUE_H
#define SAIP_GLUE_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/*
 * Only saip_key_pair_from_seed may fill one. Two signatures of one message, under one secret but two
 * public keys, reveal the secret, so no function takes the two halves apart. Store the seed, not this.
 */
typedef struct {
    uint8_t opaque[96];
} saip_key_pair;

/* The seed must be 32 secret, random bytes. Wipe it afterwards, and the pair when it is done with. */
void saip_key_pair_from_seed(saip_key_pair *pair, const uint8_t seed[32]);
void saip_public_key(uint8_t public_key[32], const saip_key_pair *pair);

/*
 * The message is read twice, and must not change in between. The signature may overlap it. A pair that
 * is damaged or wiped gives 64 zeros, which no verifier accepts.
 */
void saip_sign(uint8_t signature[64], const saip_key_pair *pair, const uint8_t *message, size_t length);

/*
 * 1 if the signature is valid, and otherwise 0. It refuses an s that is not below the group's order, and
 * a key or an R that has small order or is not in its one encoding. Its time depends on its arguments.
 */
int saip_verify(const uint8_t signature[64], const uint8_t public_key[32], const uint8_t *message, size_t length);

/* The digest may overlap the data. */
void saip_sha256(uint8_t digest[32], const uint8_t *data, size_t length);
void saip_sha512(uint8_t digest[64], const uint8_t *data, size_t length);

/* SHA-256 in pieces, for public data: these three wipe neither the state nor the stack. Finishing uses the state up. */
typedef struct {
    uint32_t opaque[26];
} saip_sha256_state;

void saip_sha256_start(saip_sha256_state *state);
void saip_sha256_add(saip_sha256_state *state, const uint8_t *data, size_t length);
void saip_sha256_finish(uint8_t digest[32], saip_sha256_state *state);

/* Each returns the number of characters written, and adds no NUL. `text` must not overlap `data`. */
size_t saip_base64(char *text, const uint8_t *data, size_t length);    /* (length + 2) / 3 * 4 */
size_t saip_base64url(char *text, const uint8_t *data, size_t length); /* (length * 4 + 2) / 3 */
size_t saip_hex(char *text, const uint8_t *data, size_t length);       /* length * 2 */

/* Writes zeros, in a way that the compiler may not leave out. */
void saip_wipe(void *secret, size_t length);

#ifdef __cplusplus
}
#endif

#endif
