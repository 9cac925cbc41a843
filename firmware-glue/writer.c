/* Text and bytes on their way to a buffer or a hash. */
#include "saip_agent_internal.h"

void saip_writer_to(saip_writer *writer, void *to, size_t capacity)
{
    writer->to = (uint8_t *)to;
    writer->capacity = capacity;
    writer->length = 0;
    writer->sha256 = 0;
    writer->sha512 = 0;
}

void saip_writer_to_sha256(saip_writer *writer, saip_sha256_state *state)
{
    saip_writer_to(writer, 0, 0);
    writer->sha256 = state;
    saip_sha256_start(state);
}

void saip_writer_to_sha512(saip_writer *writer, saip_sha512_state *state)
{
    saip_writer_to(writer, 0, 0);
    writer->sha512 = state;
}

void saip_put(saip_writer *writer, const void *data, size_t length)
{
    const uint8_t *bytes = (const uint8_t *)data;
    size_t before = writer->length;
    /* A length that would wrap stays at the top, where nothing fits. */
    writer->length = before + length < before ? SIZE_MAX : before + length;
    if (writer->sha256) saip_sha256_add(writer->sha256, bytes, length);
    else if (writer->sha512) saip_sha512_add(writer->sha512, bytes, length);
    else if (length && writer->length <= writer->capacity) saip_copy(writer->to + before, bytes, length);
}

void saip_put_byte(saip_writer *writer, unsigned byte)
{
    uint8_t one = (uint8_t)byte;
    saip_put(writer, &one, 1);
}

void saip_put_text(saip_writer *writer, const char *text) { saip_put(writer, text, saip_length(text)); }

const char *saip_put_until_field(saip_writer *writer, const char *form)
{
    const char *end = form;
    while (*end && (*end < 'A' || *end > 'Z')) end++;
    saip_put(writer, form, (size_t)(end - form));
    return end;
}

void saip_put_decimal(saip_writer *writer, uint32_t value, unsigned least_digits)
{
    char digits[10];
    unsigned count = 0;
    for (; value || count < least_digits; value /= 10) digits[9 - count++] = (char)('0' + value % 10);
    saip_put(writer, digits + 10 - count, count);
}

typedef enum { HEX, BASE64, BASE64URL } encoding;

/* In steps of 24 bytes, a multiple of 3, so that only the last can need padding. */
static void put_encoded(saip_writer *writer, const uint8_t *data, size_t length, encoding as)
{
    char text[48];
    while (length) {
        size_t step = length < 24 ? length : 24;
        saip_put(writer, text, as == HEX ? saip_hex(text, data, step) : as == BASE64 ? saip_base64(text, data, step) : saip_base64url(text, data, step));
        data += step;
        length -= step;
    }
}

void saip_put_hex(saip_writer *writer, const uint8_t *data, size_t length) { put_encoded(writer, data, length, HEX); }

void saip_put_base64url(saip_writer *writer, const uint8_t *data, size_t length) { put_encoded(writer, data, length, BASE64URL); }

void saip_put_base64(saip_writer *writer, const uint8_t *data, size_t length) { put_encoded(writer, data, length, BASE64); }

void saip_put_upper_hex(saip_writer *writer, uint8_t byte)
{
    saip_put(writer, &"0123456789ABCDEF"[byte >> 4], 1);
    saip_put(writer, &"0123456789ABCDEF"[byte & 15], 1);
}

void saip_put_mac(saip_writer *writer, const uint8_t mac[6])
{
    for (int i = 0; i < 6; i++) {
        if (i) saip_put_byte(writer, ':');
        saip_put_upper_hex(writer, mac[i]);
    }
}

void saip_put_json(saip_writer *writer, const char *text)
{
    for (; *text; text++) {
        if (*text == '"' || *text == '\\') saip_put_byte(writer, '\\');
        saip_put(writer, text, 1);
    }
}

saip_status saip_end_text(saip_writer *writer, size_t *length)
{
    saip_put_byte(writer, 0);
    *length = writer->length;
    if (writer->length > writer->capacity) return SAIP_TOO_SMALL;
    --*length;
    return SAIP_OK;
}

SAIP_NOINLINE void saip_hash_public(uint8_t digest[32], const void *data, size_t length)
{
    saip_sha256_state state;
    saip_sha256_start(&state);
    saip_sha256_add(&state, (const uint8_t *)data, length);
    saip_sha256_finish(digest, &state);
}
