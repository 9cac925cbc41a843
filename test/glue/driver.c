/*
 * Runs the operations that test/support/glue.js sends. Each is four words (operation, room for the
 * result, length of the secret, length of the input), the secret and the input. Each answer is the
 * measures, the result's length, the room, and the secret as the operation left it.
 */
#include "driver.h"
#include "../../firmware-glue/saip_arithmetic.h"

/* The numbers below these are the blob's. */
enum { FE_ADD = 32, FE_SUB, FE_MUL, FE_INVERT, FE_FREEZE, REDUCE, MUL_ADD, BASE_MULTIPLY };
enum { SHA256 = 64, SHA512, PIECES, HEX, MAKE_PAIR, SIGN_WITH_PAIR, SIGN_DEEP, VERIFY, LEAK, UNWIPED };
enum { SIGN_IN_PLACE = 96, SEED_SIGN };

static void arithmetic(uint32_t operation, uint8_t result[32], const uint8_t secret[96])
{
    saip_limb n[3 * SAIP_LIMBS], *a = n, *b = a + SAIP_LIMBS, *c = b + SAIP_LIMBS;
    for (int i = 0; i < 3; i++) saip_load(n + SAIP_LIMBS * i, secret + 32 * i);
    if (operation == FE_ADD) saip_fe_add(a, a, b);
    if (operation == FE_SUB) saip_fe_sub(a, a, b);
    if (operation == FE_MUL) saip_fe_mul(a, a, b);
    if (operation == FE_INVERT) saip_fe_invert(a, a);
    if (operation == FE_FREEZE) saip_fe_freeze(a, a);
    if (operation == REDUCE) saip_scalar_reduce(a, n);
    if (operation == MUL_ADD) saip_scalar_mul_add(a, a, b, c);
    if (operation == BASE_MULTIPLY) saip_base_multiply(result, a);
    else saip_store(result, a);
}

/* Both digests. Each piece is as long as its first byte says, and comes after an empty one. */
SAIP_NOINLINE static void hash_in_pieces(uint8_t digests[96], const uint8_t *data, size_t length)
{
    saip_sha256_state narrow;
    saip_sha512_state wide;
    saip_sha256_start(&narrow);
    saip_sha512_start(&wide);
    for (size_t piece; length; data += piece, length -= piece) {
        piece = *data < length ? *data + 1u : length;
        saip_sha256_add(&narrow, NULL, 0);
        saip_sha256_add(&narrow, data, piece);
        saip_sha512_add(&wide, NULL, 0);
        saip_sha512_add(&wide, data, piece);
    }
    saip_sha256_finish(digests, &narrow);
    saip_sha512_finish(digests + 32, &wide);
}

/* A message in pieces of 200 bytes, from a frame that takes all the stack that a saip_message may. */
static void deep_message(saip_sha512_state *hash, const void *context)
{
    const saip_whole *whole = (const saip_whole *)context;
    uint8_t piece[200];
    for (size_t at = 0; at < whole->length; at += sizeof piece) {
        size_t length = whole->length - at < sizeof piece ? whole->length - at : sizeof piece;
        saip_copy(piece, whole->bytes + at, length);
        saip_sha512_add(hash, piece, length);
    }
}

/* One call of the glue, with the arguments of saip_call. */
static int call_glue(uint32_t request, uint8_t *buffer, size_t size, uint8_t *secret)
{
    size_t room = request >> 8, length = size - room;
    const uint8_t *input = buffer + room;
    saip_whole whole = {input, length};
    switch (request & 0xff) {
    case SHA256:
        saip_sha256(buffer, input, length);
        return 32;
    case SHA512:
        saip_sha512(buffer, input, length);
        return 64;
    case PIECES:
        hash_in_pieces(buffer, input, length);
        return 96;
    case HEX:
        return (int)saip_hex((char *)buffer, input, length);
    case MAKE_PAIR:
        saip_key_pair_from_seed((saip_key_pair *)buffer, secret);
        return 96;
    case SIGN_WITH_PAIR:
        saip_sign(buffer, (saip_key_pair *)secret, input, length);
        return 64;
    case SIGN_DEEP: /* gives the signature, and then what was returned */
        buffer[64] = (uint8_t)saip_sign_message(buffer, (saip_key_pair *)secret, deep_message, &whole);
        return 65;
    case VERIFY: /* the input is a signature, a public key and a message */
        buffer[0] = (uint8_t)saip_verify(input, input + 64, input + 96, length - 96);
        return 1;
    case LEAK: /* an address that depends on a secret, to show that the check can fail */
        return (int)saip_hex((char *)buffer, secret, 1);
    case UNWIPED: /* a secret that stays on the stack, likewise */
        saip_sha512_joined(buffer, secret, 32, secret, 0);
        return 64;
    default:
        return -1;
    }
}

static int run(measures *m, uint32_t operation, uint8_t *buffer, uint32_t room, uint32_t length, uint8_t *secret)
{
    saip_key_pair pair;
    uint8_t keys[128], *input = buffer + room;
    if (operation == SIGN_IN_PLACE) {
        saip_key_pair_from_seed(&pair, secret);
        saip_sign(input, &pair, input, length);
        saip_copy(buffer, input, 64);
        return 64;
    }
    if (operation == SEED_SIGN) { /* gives the signature in base64 and the public key, and the measures of signing */
        BLOB_ENTRY(SAIP_KEY_PAIR | sizeof keys << 8, keys, sizeof keys, secret);
        saip_copy(buffer + 88, keys, 32);
        return 32 + measure(m, BLOB_ENTRY, SAIP_SIGN | room << 8, buffer, room + length, keys);
    }
    if (operation >= FE_ADD && operation < SHA256) {
        arithmetic(operation, buffer, secret);
        return 32;
    }
    return measure(m, operation < FE_ADD ? BLOB_ENTRY : call_glue, operation | room << 8, buffer, room + length, secret);
}

void run_driver(void)
{
    uint32_t head[4];
    while (read_input(head, sizeof head)) {
        uint32_t room = head[1], secret_length = head[2], length = head[3];
        uint8_t *secret = allocate(secret_length), *buffer = allocate(room + length);
        measures m;
        saip_wipe(&m, sizeof m);
        saip_wipe(buffer, room);
        read_input(secret, secret_length);
        read_input(buffer + room, length);

        mark_secret(secret, secret_length);
        int32_t result = run(&m, head[0], buffer, room, length, secret);
        mark_public(secret, secret_length);
        mark_public(buffer, room + length);

        write_output(&m, sizeof m);
        write_output(&result, sizeof result);
        write_output(buffer, room);
        write_output(secret, secret_length);
        release(buffer);
        release(secret);
    }
}
