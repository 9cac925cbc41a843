/* Reads the parts of a TXT record that go into a request, or limit one. The rest is for the receiver to judge. */
#include "saip_agent_internal.h"

typedef struct {
    saip_span name, value;
} parameter;

/* Moves `*text` past the next parameter. Returns 0 at the end. */
static int next_parameter(const char **text, parameter *found)
{
    const char *start = *text, *end = start, *equals = 0;
    if (!*start) return 0;
    for (; *end && *end != ';'; end++) {
        if (*end == '=' && !equals) equals = end;
    }
    found->name = saip_trimmed(start, equals ? equals : end);
    found->value = saip_trimmed(equals ? equals + 1 : end, end);
    *text = *end ? end + 1 : end;
    return 1;
}

static saip_span span_of(const char *text) { return saip_trimmed(text, text + saip_length(text)); }

/* Below, at or above zero, as `a` sorts before, with or after `b` in lower case. */
static int compare(saip_span a, saip_span b)
{
    for (; a.at < a.end && b.at < b.end; a.at++, b.at++) {
        int difference = saip_lower(*a.at) - saip_lower(*b.at);
        if (difference) return difference;
    }
    return (a.at < a.end) - (b.at < b.end);
}

static int is(saip_span span, const char *text) { return !compare(span, span_of(text)); }

/* One that is absent has no `at`. */
static saip_span value_of(const char *record, const char *name)
{
    parameter found;
    while (next_parameter(&record, &found)) {
        if (is(found.name, name)) return found.value;
    }
    found.value.at = found.value.end = 0;
    return found.value;
}

static int is_intent(saip_span name)
{
    if (name.end - name.at > 4 && name.at[4] == '-') name.end = name.at + 4;
    return is(name, "aloi");
}

/* Every `aloi` parameter in the order of their names. Each pass finds the next, so that nothing needs storing. */
SAIP_NOINLINE static void hash_intent(saip_agent *agent, const char *record)
{
    saip_sha256_state state;
    saip_writer writer;
    saip_span last = span_of("");
    saip_writer_to_sha256(&writer, &state);
    for (;;) {
        const char *rest = record, *best = 0, *before = record;
        parameter found;
        saip_span best_name = last;
        for (; next_parameter(&rest, &found); before = rest) {
            if (!is_intent(found.name) || compare(found.name, last) <= 0) continue;
            if (!best || compare(found.name, best_name) < 0) best = before, best_name = found.name;
        }
        if (!best) break;
        next_parameter(&best, &found);
        if (agent->has_intent) saip_put_byte(&writer, ';');
        for (const char *at = found.name.at; at < found.name.end; at++) saip_put_byte(&writer, (uint8_t)saip_lower(*at));
        saip_put_byte(&writer, '=');
        saip_put(&writer, found.value.at, (size_t)(found.value.end - found.value.at));
        agent->has_intent = 1;
        last = found.name;
    }
    saip_sha256_finish(agent->aloi_hash, &state);
}

static int read_mac(saip_agent *agent, const char *record)
{
    saip_span text = value_of(record, "mac"), type = value_of(record, "mac-type");
    if (!text.at) return 1;
    if (text.end - text.at != 17 || !type.at) return 0;
    for (int i = 0; i < 6; i++) {
        int high = saip_hex_value(text.at[3 * i]), low = saip_hex_value(text.at[3 * i + 1]);
        if (high < 0 || low < 0) return 0;
        agent->mac[i] = (uint8_t)(high << 4 | low);
    }
    agent->mac_type = is(type, "real") ? SAIP_REAL_MAC : SAIP_VIRTUAL_MAC;
    return agent->mac_type == SAIP_REAL_MAC || is(type, "virtual");
}

static int read_rate(saip_agent *agent, const char *record)
{
    saip_span text = value_of(record, "aloi-rate");
    if (!text.at) return 1;
    for (; text.at < text.end && *text.at >= '0' && *text.at <= '9'; text.at++) {
        /* It stops growing below 2^31, far past what a board can sign. */
        if (agent->rate_count < 100000000ul) agent->rate_count = 10 * agent->rate_count + (uint32_t)(*text.at - '0');
    }
    agent->rate_seconds = is(text, "/sec") ? 1 : is(text, "/min") ? 60 : is(text, "/hour") ? 3600 : is(text, "/day") ? 86400ul : 0;
    return agent->rate_count && agent->rate_seconds;
}

size_t saip_read_record(saip_agent *agent, const char *record, uint8_t key[33])
{
    if (!saip_is_made_of(record, 8192, " ~\t\t")) return 0;
    saip_span version = value_of(record, "v"), key_text = value_of(record, "pk");
    if (!version.at || !key_text.at || !is(version, "saip1")) return 0;
    if (!read_mac(agent, record)) return 0;
    if (!read_rate(agent, record)) return 0;
    agent->scope = value_of(record, "aloi-scope");
    agent->exclude = value_of(record, "aloi-exclude");
    hash_intent(agent, record);
    size_t length = saip_from_base64(key, 33, key_text);
    return length >= 32 ? length : 0;
}
