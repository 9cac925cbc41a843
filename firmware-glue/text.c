/* Reading text, since there is no libc. None of it handles a secret. */
#include "saip_agent_internal.h"

size_t saip_length(const char *text)
{
    /* Without `volatile`, a compiler may make this loop a call to strlen. */
    const volatile char *end = text;
    while (*end) end++;
    return (size_t)(end - text);
}

int saip_same(const void *a, const void *b, size_t length)
{
    while (length--) {
        if (((const uint8_t *)a)[length] != ((const uint8_t *)b)[length]) return 0;
    }
    return 1;
}

int saip_is_text(const char *a, const char *b)
{
    while (*a && *a == *b) a++, b++;
    return *a == *b;
}

int saip_is_made_of(const char *text, size_t most, const char *ranges)
{
    if (!text || !*text) return 0;
    for (; *text; text++) {
        const char *range = ranges;
        while (*range && (*text < range[0] || *text > range[1])) range += 2;
        if (!*range || !most--) return 0;
    }
    return 1;
}

/* At most 128 characters, in two or more labels of 1 to 63. */
int saip_is_id(const char *id)
{
    unsigned label = 0, dots = 0;
    if (!saip_is_made_of(id, 128, "az09-.__")) return 0;
    for (; *id; id++) {
        if (*id == '.' ? !label : label == 63) return 0;
        dots += *id == '.';
        label = *id == '.' ? 0 : label + 1;
    }
    return dots && label;
}

char saip_lower(char letter) { return letter >= 'A' && letter <= 'Z' ? (char)(letter + 32) : letter; }

int saip_hex_value(char digit)
{
    digit = saip_lower(digit);
    if (digit >= '0' && digit <= '9') return digit - '0';
    return digit >= 'a' && digit <= 'f' ? digit - 'a' + 10 : -1;
}

static int is_blank(char letter) { return letter == ' ' || letter == '\t' || letter == '\r' || letter == '\n'; }

saip_span saip_trimmed(const char *at, const char *end)
{
    saip_span span;
    while (at < end && is_blank(*at)) at++;
    while (at < end && is_blank(end[-1])) end--;
    span.at = at;
    span.end = end;
    return span;
}

static int sextet_of(char letter)
{
    if (letter >= 'A' && letter <= 'Z') return letter - 'A';
    if (letter >= 'a' && letter <= 'z') return letter - 'a' + 26;
    if (letter >= '0' && letter <= '9') return letter - '0' + 52;
    if (letter == '+' || letter == '-') return 62;
    return letter == '/' || letter == '_' ? 63 : -1;
}

size_t saip_from_base64(uint8_t *bytes, size_t capacity, saip_span text)
{
    size_t length = 0;
    unsigned held = 0, bits = 0; /* at most 12 of them */
    while (text.at < text.end && text.end[-1] == '=') text.end--;
    for (; text.at < text.end; text.at++) {
        int sextet = sextet_of(*text.at);
        if (sextet < 0) return 0;
        held = held << 6 | (unsigned)sextet;
        bits += 6;
        if (bits < 8) continue;
        if (length == capacity) return 0;
        bits -= 8;
        bytes[length++] = (uint8_t)(held >> bits);
        held &= (1u << bits) - 1;
    }
    return held || bits == 6 ? 0 : length;
}

uint32_t saip_get32(const uint8_t bytes[4]) { return saip_load_big(bytes); }
