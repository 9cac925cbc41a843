/* At manufacture: a board makes its own key, and says what to publish. */
#include "saip_agent_internal.h"
#include "saip_image.h"

SAIP_NOINLINE static void public_key_of(uint8_t key[32], const uint8_t seed[32])
{
    saip_key_pair pair;
    saip_key_pair_from_seed(&pair, seed);
    saip_public_key(key, &pair);
    saip_wipe(&pair, sizeof pair);
}

static void put_record(saip_writer *writer, const saip_enrolment *enrolment)
{
    uint8_t own_key[32], vmac[32];
    const uint8_t *key = enrolment->public_key ? enrolment->public_key : own_key;
    size_t key_length = enrolment->public_key ? enrolment->public_key_length : 32;
    if (!enrolment->public_key) public_key_of(own_key, enrolment->entropy + 32);
    saip_put_text(writer, "v=saip1; pk=");
    saip_put_base64url(writer, key, key_length);
    if (!enrolment->without_mac) {
        saip_hash_public(vmac, key, key_length);
        vmac[0] |= 2;
        saip_put_text(writer, "; mac=");
        saip_put_mac(writer, enrolment->mac ? enrolment->mac : vmac);
        saip_put_text(writer, "; mac-type=");
        saip_put_text(writer, enrolment->mac ? "real" : "virtual");
    }
    if (enrolment->intent) {
        saip_put_text(writer, "; ");
        saip_put_text(writer, enrolment->intent);
    }
}

/* It catches a generator that was never switched on, or is stuck on one word. Nothing can catch every weak one. */
static int is_stuck(const uint8_t entropy[64]) { return saip_same(entropy, entropy + 4, 28) || saip_same(entropy + 32, entropy + 36, 28); }

SAIP_NOINLINE static int is_readable(const char *record)
{
    saip_agent trial;
    uint8_t key[33];
    saip_wipe(&trial, sizeof trial);
    return saip_read_record(&trial, record, key) != 0;
}

saip_status saip_enrol(const saip_enrolment *enrolment, uint8_t *image, size_t capacity, size_t *length)
{
    saip_writer writer;
    uint8_t check[32];
    *length = 0;
    if (!saip_is_id(enrolment->id) || enrolment->receiver_count > (enrolment->receivers ? SAIP_MAX_RECEIVERS : 0u)) return SAIP_BAD_IDENTITY;
    if (!enrolment->entropy || is_stuck(enrolment->entropy)) return SAIP_BAD_CONFIG;

    saip_wipe(check, sizeof check);
    saip_writer_to(&writer, image, capacity);
    saip_put_text(&writer, SAIP_IMAGE_MAGIC);
    saip_put_byte(&writer, SAIP_IMAGE_VERSION);
    saip_put_byte(&writer, !enrolment->public_key);
    saip_put_byte(&writer, (unsigned)enrolment->receiver_count);
    saip_put(&writer, check, 5); /* a spare byte, and room for the length */
    saip_put(&writer, enrolment->entropy, 32);
    saip_put(&writer, enrolment->public_key ? check : enrolment->entropy + 32, 32);
    saip_put(&writer, enrolment->receivers, 32 * enrolment->receiver_count);
    saip_put(&writer, enrolment->id, saip_length(enrolment->id) + 1);
    size_t record_at = writer.length;
    put_record(&writer, enrolment);
    saip_put_byte(&writer, 0);

    size_t total = writer.length + SAIP_IMAGE_CHECK;
    saip_status status = total > capacity ? SAIP_TOO_SMALL : is_readable((const char *)image + record_at) ? SAIP_OK : SAIP_BAD_IDENTITY;
    if (status != SAIP_BAD_IDENTITY) *length = total;
    if (status != SAIP_OK) {
        saip_wipe(image, capacity);
        return status;
    }
    saip_store_big(image + SAIP_AT_LENGTH, (uint32_t)total);
    saip_sha256(check, image, writer.length);
    saip_put(&writer, check, SAIP_IMAGE_CHECK);
    return SAIP_OK;
}

saip_status saip_provision_line(const saip_identity *identity, char *line, size_t capacity, size_t *length)
{
    saip_writer writer;
    *length = 0;
    if (!saip_is_id(identity->id) || !saip_is_made_of(identity->record, 8192, " ~")) return SAIP_BAD_IDENTITY;
    saip_writer_to(&writer, line, capacity);
    saip_put_text(&writer, "{\"id\":\"");
    saip_put_text(&writer, identity->id);
    saip_put_text(&writer, "\",\"txt\":\"");
    saip_put_json(&writer, identity->record);
    saip_put_text(&writer, "\"}\n");
    return saip_end_text(&writer, length);
}
