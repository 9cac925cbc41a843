/* Base64 and hex (RFC 4648). Base64 runs in constant time; hex looks up a table, so it is for public bytes only. */
#include "saip_internal.h"

/* Each range of the alphabet starts at another distance from its values. */
static char letter(uint32_t value, const char last_two[2])
{
#define ABOVE(limit, step) (saip_mask(saip_below(limit, value)) & (uint32_t)(step))
    return (char)(value + 'A' + ABOVE(25, 'a' - 'Z' - 1) + ABOVE(51, '0' - 'z' - 1)
                  + ABOVE(61, last_two[0] - '9' - 1) + ABOVE(62, last_two[1] - last_two[0] - 1));
#undef ABOVE
}

static size_t base64(char *text, const uint8_t *data, size_t length, const char last_two[2])
{
    size_t written = 0;
    uint32_t held = 0;
    int bits = 0;
    while (length || bits > 0) {
        if (bits < 6) {
            held <<= 8;
            bits += 8;
            if (length) held |= *data++, length--;
            else held >>= bits - 6, bits = 6;
        }
        bits -= 6;
        text[written++] = letter(held >> bits & 63, last_two);
    }
    return written;
}

size_t saip_base64(char *text, const uint8_t *data, size_t length)
{
    size_t written = base64(text, data, length, "+/");
    while (written & 3) text[written++] = '=';
    return written;
}

size_t saip_base64url(char *text, const uint8_t *data, size_t length)
{
    return base64(text, data, length, "-_");
}

size_t saip_hex(char *text, const uint8_t *data, size_t length)
{
    for (size_t i = 0; i < 2 * length; i++) text[i] = "0123456789abcdef"[data[i >> 1] >> (i & 1 ? 0 : 4) & 15];
    return 2 * length;
}
