/* Reads an identity's image where it lies. */
#include "saip_agent_internal.h"
#include "saip_image.h"

/* The place after the first NUL, or `end` if there is none before it. */
static const uint8_t *after_text(const uint8_t *text, const uint8_t *end)
{
    while (text < end && *text++) continue;
    return text;
}

saip_status saip_read_image(saip_identity *identity, const uint8_t *image, size_t size)
{
    uint8_t check[32];
    saip_wipe(identity, sizeof *identity);
    if (size < SAIP_AT_RECEIVERS || !saip_same(image, SAIP_IMAGE_MAGIC, 4)) return SAIP_BAD_IDENTITY;
    if (image[SAIP_AT_VERSION] > SAIP_IMAGE_VERSION) return SAIP_OTHER_FORMAT;
    uint32_t length = saip_get32(image + SAIP_AT_LENGTH);
    size_t texts_at = SAIP_AT_RECEIVERS + 32u * image[SAIP_AT_RECEIVER_COUNT];
    if (length > size || length <= texts_at + SAIP_IMAGE_CHECK) return SAIP_BAD_IDENTITY;

    const uint8_t *end = image + length - SAIP_IMAGE_CHECK, *record = after_text(image + texts_at, end);
    saip_sha256(check, image, (size_t)(end - image));
    if (!saip_same(check, end, SAIP_IMAGE_CHECK) || record == end || end[-1]) return SAIP_BAD_IDENTITY;
    identity->id = (const char *)image + texts_at;
    identity->record = (const char *)record;
    identity->seed = image[SAIP_AT_HAS_SEED] ? image + SAIP_AT_SEED : 0;
    identity->secret = image + SAIP_AT_SECRET;
    identity->receivers = image + SAIP_AT_RECEIVERS;
    identity->receiver_count = image[SAIP_AT_RECEIVER_COUNT];
    return SAIP_OK;
}
