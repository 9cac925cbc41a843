/* Shared between the files of the glue. Nothing here is for its users. */
#ifndef SAIP_INTERNAL_H
#define SAIP_INTERNAL_H

#include "saip_glue.h"

/* What lies between these two has C linkage, and is hidden from other modules. */
#if defined(__GNUC__) && defined(__ELF__)
#define SAIP_HIDE _Pragma("GCC visibility push(hidden)")
#define SAIP_UNHIDE _Pragma("GCC visibility pop")
#else
#define SAIP_HIDE
#define SAIP_UNHIDE
#endif
#ifdef __cplusplus
#define SAIP_BEGIN_INTERNAL extern "C" { SAIP_HIDE
#define SAIP_END_INTERNAL SAIP_UNHIDE }
#else
#define SAIP_BEGIN_INTERNAL SAIP_HIDE
#define SAIP_END_INTERNAL SAIP_UNHIDE
#endif

#ifdef __GNUC__
#define SAIP_NOINLINE __attribute__((noinline))
#define SAIP_INLINE static inline __attribute__((always_inline))
#else
#define SAIP_NOINLINE
#define SAIP_INLINE static inline
#endif

/* Before a loop whose own steps would cost as much as its body. A build for size unrolls only when told to. */
#if defined(__clang__)
#define SAIP_UNROLLED _Pragma("unroll")
#elif defined(__GNUC__) && __GNUC__ >= 8 && !defined(__AVR__)
#define SAIP_UNROLLED _Pragma("GCC unroll 16")
#else
#define SAIP_UNROLLED
#endif

SAIP_INLINE uint32_t saip_load_big(const uint8_t bytes[4])
{
    return (uint32_t)bytes[0] << 24 | (uint32_t)bytes[1] << 16 | (uint32_t)bytes[2] << 8 | bytes[3];
}

/* The same value, of which the compiler now knows nothing. */
SAIP_INLINE uint32_t saip_opaque(uint32_t value)
{
#ifdef __GNUC__
    __asm__("" : "+r"(value));
    return value;
#else
    volatile uint32_t hidden = value;
    return hidden;
#endif
}

/* All ones if `bit` is 1, and zero if it is 0. The compiler is kept from turning its uses into branches. */
SAIP_INLINE uint32_t saip_mask(uint32_t bit)
{
    return 0u - saip_opaque(bit);
}

/* 1 if a < b, and otherwise 0, for numbers below 2^31. The compiler is kept from seeing a comparison in it. */
SAIP_INLINE uint32_t saip_below(uint32_t a, uint32_t b)
{
    return saip_opaque(a - b) >> 31;
}

SAIP_BEGIN_INTERNAL

/* bytes.c */
void saip_copy(uint8_t *to, const uint8_t *from, size_t length);
void saip_store_big(uint8_t bytes[4], uint32_t word);
uint32_t saip_equal(const uint8_t *a, const uint8_t *b, size_t length); /* 1 or 0, in constant time */
/* Clears what the functions that the caller has just returned from left on the stack. */
void saip_wipe_stack(void);

/* sha512.c. None of these wipes the stack. */
typedef struct {
    uint64_t chain[8];
    uint32_t count_low, count_high; /* of bytes */
    uint8_t block[128];
} saip_sha512_state;
void saip_sha512_start(saip_sha512_state *state);
void saip_sha512_add(saip_sha512_state *state, const uint8_t *data, size_t length);
void saip_sha512_finish(uint8_t digest[64], saip_sha512_state *state); /* The digest may be the state's block. */
void saip_sha512_joined(uint8_t digest[64], const uint8_t *a, size_t a_length, const uint8_t *b, size_t b_length);

/*
 * Adds a message's bytes to a hash. It must add the same ones each time that it is called: two different
 * messages within one signature reveal the key. Its own frames may take 200 bytes of stack.
 */
typedef void saip_message(saip_sha512_state *hash, const void *context);

/* ed25519.c. Signing wipes the stack. It returns 0, and a signature of zeros, for a damaged or wiped pair. */
int saip_sign_message(uint8_t signature[64], const saip_key_pair *pair, saip_message *message, const void *context);
/* A message in one piece, and the saip_message that takes it as its context. */
typedef struct {
    const uint8_t *bytes;
    size_t length;
} saip_whole;
void saip_whole_message(saip_sha512_state *hash, const void *context);

/* verify.c */
int saip_verify_message(const uint8_t signature[64], const uint8_t public_key[32], saip_message *message,
                        const void *context);

/* tables.c */
extern const uint64_t saip_sha2_start[8];
extern const uint64_t saip_sha2_rounds[80];

SAIP_END_INTERNAL

#endif
