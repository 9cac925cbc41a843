/* The blob's one entry point, shaped for Espruino's E.nativeCall, which passes at most four ints. */
#include "entry.h"
#include "../saip_internal.h"

#ifdef __arm__
__attribute__((section(".entry")))
#endif
int saip_call(uint32_t request, uint8_t *buffer, size_t size, uint8_t *secret)
{
    size_t room = request >> 8, length = size - room;
    const uint8_t *input = buffer + room;
    char *text = (char *)buffer;
    uint8_t raw[64];
    switch (request & 0xff) {
    case SAIP_DIGEST:
        saip_sha256(raw, input, length);
        return (int)saip_base64url(text, raw, 32);
    case SAIP_BASE64:
        return (int)saip_base64(text, input, length);
    case SAIP_BASE64URL:
        return (int)saip_base64url(text, input, length);
    case SAIP_KEY_PAIR:
        saip_key_pair_from_seed((saip_key_pair *)(buffer + 32), secret);
        saip_public_key(buffer, (saip_key_pair *)(buffer + 32));
        saip_wipe(secret, 32);
        return 32 + sizeof(saip_key_pair);
    case SAIP_SIGN:
    case SAIP_SIGN_LAST:
        saip_sign(raw, (saip_key_pair *)(secret + 32), input, length);
        if ((request & 0xff) == SAIP_SIGN_LAST) saip_wipe(secret + 32, sizeof(saip_key_pair));
        saip_base64(text, raw, 64);
        saip_wipe(raw, sizeof raw);
        return 88;
    case SAIP_DERIVE:
        saip_sha512_joined(raw, secret, 32, input, length);
        saip_copy(buffer, raw, 32);
        saip_base64url(text + 32, raw + 32, 18);
        saip_wipe(raw, sizeof raw);
        saip_wipe_stack();
        return 56;
    default:
        return -1;
    }
}
