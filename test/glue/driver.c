/*
 * Runs the operations that test/support/glue.js sends. Each is four words (operation, room for the
 * result, length of the secret, length of the input), the secret and the input. Each answer is the
 * measures, the result's length, the room, and the secret as the operation left it.
 */
#include "driver.h"
#include "../../firmware-glue/internal.h"

enum { FE_ADD = 32, FE_SUB, FE_MUL, FE_INVERT, FE_FREEZE, REDUCE, MUL_ADD, BASE_MULTIPLY, SHA512, HEX, SIGN_IN_PLACE, SEED_SIGN, LEAK, VERIFY };

static void arithmetic(uint32_t operation, uint8_t result[32], const uint8_t secret[96])
{
    uint32_t n[24], r[8], *a = n, *b = n + 8, *c = n + 16;
    for (int i = 0; i < 3; i++) saip_load(n + 8 * i, secret + 32 * i);
    if (operation == FE_ADD) saip_fe_add(a, a, b);
    if (operation == FE_SUB) saip_fe_sub(a, a, b);
    if (operation == FE_MUL) saip_fe_mul(a, a, b);
    if (operation == FE_INVERT) saip_fe_invert(a, a);
    if (operation == FE_FREEZE) saip_fe_freeze(a);
    if (operation == REDUCE) saip_scalar_reduce(r, n);
    if (operation == MUL_ADD) saip_scalar_mul_add(a, a, b, c);
    if (operation == BASE_MULTIPLY) saip_base_multiply(result, a);
    else saip_store(result, operation == REDUCE ? r : a);
}

static int run(measures *m, uint32_t operation, uint8_t *buffer, uint32_t room, uint32_t length, uint8_t *secret)
{
    saip_key_pair pair;
    uint8_t keys[128], *input = buffer + room;
    switch (operation) {
    case SHA512:
        saip_sha512(buffer, input, length);
        return 64;
    case HEX:
        return (int)saip_hex((char *)buffer, input, length);
    case SIGN_IN_PLACE:
        saip_key_pair_from_seed(&pair, secret);
        saip_sign(input, &pair, input, length);
        saip_copy(buffer, input, 64);
        return 64;
    case SEED_SIGN: /* gives the signature in base64 and the public key, and the measures of signing */
        measure(m, SAIP_KEY_PAIR | sizeof keys << 8, keys, sizeof keys, secret);
        saip_copy(buffer + 88, keys, 32);
        return 32 + measure(m, SAIP_SIGN | room << 8, buffer, room + length, keys);
    case VERIFY: /* the input is a signature, a public key and a message */
        buffer[0] = (uint8_t)saip_verify(input, input + 64, input + 96, length - 96);
        return 1;
    case LEAK: /* an address that depends on a secret, to show that the check can fail */
        return (int)saip_hex((char *)buffer, secret, 1);
    default:
        if (operation < FE_ADD) return measure(m, operation | room << 8, buffer, room + length, secret);
        arithmetic(operation, buffer, secret);
        return 32;
    }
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
