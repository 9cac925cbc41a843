/* Decides whether a reply is the receiver's word on an attempt. docs/protocol.md has a receipt's bytes and its signed text. */
#include "saip_agent_internal.h"

enum { RECEIPT_MARK = 0xf6, DECISION = 1, MESSAGE = 2, ATTEMPT = 14, TIME = 20, CHAIN = 24, PREVIOUS = 32, SIGNATURE = 64, REASON = 128 };

typedef struct {
    const char *id;
    const saip_attempt *attempt;
    const uint8_t *key;
    uint8_t bytes[SAIP_MAX_RECEIPT + 1]; /* with a NUL after the reason */
    uint8_t action_hash[32], evidence_hash[32];
} signed_receipt;

/* YYYY-MM-DDTHH:MM:SSZ. Between 1970 and 2106, the only fourth year with no leap day is 2100. */
static void put_time(saip_writer *writer, uint32_t seconds)
{
    static const uint8_t MONTH_DAYS[12] = {31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};
    uint32_t days = seconds / 86400ul, year = 1970, month = 0;
    for (;;) {
        uint32_t length = MONTH_DAYS[month] + (uint32_t)(month == 1 && !(year & 3) && year != 2100);
        if (days < length) break;
        days -= length;
        if (++month == 12) month = 0, year++;
    }
    const uint32_t parts[6] = {year, month + 1, days + 1, seconds / 3600 % 24, seconds / 60 % 60, seconds % 60};
    for (int i = 0; i < 6; i++) {
        saip_put_decimal(writer, parts[i], 2);
        saip_put(writer, &"--T::Z"[i], 1);
    }
}

/* Writes `form`, in which each capital letter stands for a value. */
static void put_form(saip_writer *writer, const signed_receipt *receipt, const char *form)
{
    const saip_attempt *attempt = receipt->attempt;
    const uint8_t *bytes = receipt->bytes;
    for (;; form++) {
        form = saip_put_until_field(writer, form);
        if (!*form) return;
        if (*form == 'P') saip_put_path(writer, &attempt->route, 1);
        if (*form == 'T') put_time(writer, attempt->ts);
        if (*form == 'M') saip_put_text(writer, saip_method_of(&attempt->route));
        if (*form == 'I') saip_put_text(writer, receipt->id);
        if (*form == 'R') saip_put_text(writer, (const char *)bytes + REASON);
        if (*form == 'D') saip_put_text(writer, bytes[DECISION] ? "accepted" : "rejected");
        if (*form == 'A') saip_put_hex(writer, receipt->action_hash, 32);
        if (*form == 'E') saip_put_hex(writer, receipt->evidence_hash, 32);
        if (*form == 'W') put_time(writer, saip_get32(bytes + TIME));
        if (*form == 'U') saip_put_text(writer, attempt->route.audience);
        if (*form == 'K') saip_put_base64url(writer, receipt->key, 32);
        if (*form == 'N') saip_put_nonce(writer, attempt);
        if (*form == 'B') saip_put_hex(writer, bytes + PREVIOUS, 32);
        if (*form == 'C') saip_put_hex(writer, bytes + CHAIN, 8);
    }
}

SAIP_NOINLINE static void hash_form(uint8_t digest[32], const signed_receipt *receipt, const char *form)
{
    saip_sha256_state state;
    saip_writer writer;
    saip_writer_to_sha256(&writer, &state);
    put_form(&writer, receipt, form);
    saip_sha256_finish(digest, &state);
}

static void hash_signed_text(saip_sha512_state *hash, const void *context)
{
    saip_writer writer;
    saip_writer_to_sha512(&writer, hash);
    put_form(&writer, (const signed_receipt *)context,
             "{\"action_ref\":\"sha256:A\",\"decision\":\"D\",\"evidence_hash\":\"sha256:E\","
             "\"evidence_type\":\"application/vnd.agentrust.action-receipt+json\",\"issued_at\":\"W\","
             "\"issuer\":\"saip:U\",\"issuer_independence\":\"separate_process\",\"issuer_key_id\":\"saip:U#K\","
             "\"linked_call_id\":\"N\",\"previous_receipt_hash\":\"sha256:B\",\"session_id\":\"C\"}");
}

/* Each key costs a whole check, so the one that signed the last receipt goes first. */
static int is_signed_by_a_receiver(saip_agent *agent, signed_receipt *receipt)
{
    const saip_identity *identity = agent->config.identity;
    hash_form(receipt->action_hash, receipt, "{\"action_scope\":\"P\",\"action_timestamp\":\"T\",\"action_type\":\"M\",\"agent_id\":\"I\"}");
    hash_form(receipt->evidence_hash, receipt,
              "{\"completeness_claim\":\"not_proven\",\"physical_completion_claim\":\"none\",\"reason\":\"R\",\"terminal_state\":\"D\"}");
    for (size_t tries = 0; tries < identity->receiver_count; tries++) {
        receipt->key = identity->receivers + 32 * agent->last_receiver;
        if (saip_verify_message(receipt->bytes + SIGNATURE, receipt->key, hash_signed_text, receipt)) return 1;
        if (++agent->last_receiver == identity->receiver_count) agent->last_receiver = 0;
    }
    return 0;
}

/* Returns the length of the receipt in a reply of any of its three forms, or 0. */
static size_t unwrap(uint8_t bytes[SAIP_MAX_RECEIPT], const uint8_t *reply, size_t length)
{
    if (!length) return 0;
    if (reply[0] == RECEIPT_MARK && length <= SAIP_MAX_RECEIPT) {
        saip_copy(bytes, reply, length);
        return length;
    }
    const char *end = (const char *)reply + length, *start = end;
    while (start > (const char *)reply && start[-1] != '<') start--;
    return saip_from_base64(bytes, SAIP_MAX_RECEIPT, saip_trimmed(start, end));
}

static int is_well_formed(const uint8_t *bytes, size_t length)
{
    const char *reason = (const char *)bytes + REASON;
    if (length <= REASON || bytes[0] != RECEIPT_MARK) return 0;
    if (saip_length(reason) != length - REASON || !saip_is_made_of(reason, 32, "az--")) return 0;
    return bytes[DECISION] == (saip_is_text(reason, "stored") || saip_is_text(reason, "stored-warning") || saip_is_text(reason, "duplicate"));
}

saip_status saip_check_receipt(saip_agent *agent, const saip_attempt *attempt, const uint8_t *reply, size_t length,
                               saip_receipt *told)
{
    signed_receipt receipt;
    const uint8_t *bytes = receipt.bytes;
    const saip_identity *identity = agent->config.identity;
    length = unwrap(receipt.bytes, reply, length);
    receipt.bytes[length] = 0;
    if (!identity || !attempt->route.audience || !is_well_formed(bytes, length)) return SAIP_NO_RECEIPT;
    if (!saip_same(bytes + MESSAGE, attempt->message, 12) || !saip_same(bytes + ATTEMPT, attempt->attempt, 6)) return SAIP_NO_RECEIPT;
    receipt.id = identity->id;
    receipt.attempt = attempt;
    if (identity->receiver_count && !is_signed_by_a_receiver(agent, &receipt)) return SAIP_NO_RECEIPT;

    told->time = saip_get32(bytes + TIME);
    saip_copy((uint8_t *)told->reason, bytes + REASON, length - REASON + 1);
    return bytes[DECISION] ? SAIP_OK : SAIP_REJECTED;
}

saip_status saip_read_receipt(saip_agent *agent, const saip_attempt *attempt, const uint8_t *reply, size_t length,
                              saip_receipt *receipt)
{
    saip_receipt unwanted;
    uint32_t took_ms = saip_milliseconds(agent) - attempt->signed_at;
    if (!receipt) receipt = &unwanted;
    saip_status status = saip_check_receipt(agent, attempt, reply, length, receipt);
    if (status != SAIP_NO_RECEIPT) saip_hear_time(agent, receipt->time, took_ms);
    return status;
}
