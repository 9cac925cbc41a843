#ifndef SAIP_ENTRY_H
#define SAIP_ENTRY_H

#include "../saip_glue.h"

/*
 * A call from the interpreter costs nearly as much as a signature, so each operation also encodes
 * its result and wipes what it has used up. targets/espruino/glue.ts has the same numbers.
 */
enum {
    SAIP_DIGEST,    /* 43: the input's SHA-256, in base64url */
    SAIP_BASE64,
    SAIP_BASE64URL,
    SAIP_KEY_PAIR,  /* 128: the public key and the key pair of a seed, which is the secret and is wiped */
    SAIP_SIGN,      /* 88: the input's signature in base64; the secret is what SAIP_KEY_PAIR gave, and if damaged gives zeros */
    SAIP_SIGN_LAST, /* 88: the same, and the key pair is wiped */
    SAIP_DERIVE     /* 56: from the SHA-512 of a 32-byte secret and the input, a seed and 18 bytes in base64url */
};

/*
 * `request` is an operation, plus 256 times the room for its result. `buffer` has `size` bytes: that
 * room, and then the input. Returns the length of the result, or -1 for an unknown operation.
 */
#ifdef __cplusplus
extern "C"
#endif
int saip_call(uint32_t request, uint8_t *buffer, size_t size, uint8_t *secret);

#endif
