/* The texts that are signed, and the header and the frame that carry their signatures. docs/protocol.md has each. */
#include "saip_agent_internal.h"

enum { FRAME_MARK = 0xf5, FLAG_ROLLING = 1, FLAG_MAC = 2, FLAG_INTENT = 4 };

const char *saip_method_of(const saip_route *route) { return route->topic ? "PUBLISH" : route->method ? route->method : "POST"; }

static void put_topic_path(saip_writer *writer, const char *topic)
{
    saip_put_byte(writer, '/');
    for (; *topic; topic++) {
        const char one[2] = {*topic, 0};
        if (saip_is_made_of(one, 1, "az-9AZ__~~")) { /* "-9" is - . / and the digits */
            saip_put(writer, one, 1);
        } else {
            saip_put_byte(writer, '%');
            saip_put_upper_hex(writer, (uint8_t)*topic);
        }
    }
}

void saip_put_path(saip_writer *writer, const saip_route *route, int in_json)
{
    if (route->topic) put_topic_path(writer, route->topic);
    else if (in_json) saip_put_json(writer, route->path);
    else saip_put_text(writer, route->path);
}

void saip_put_nonce(saip_writer *writer, const saip_attempt *attempt)
{
    saip_put_text(writer, "b1.");
    saip_put_base64url(writer, attempt->message, sizeof attempt->message);
    saip_put_byte(writer, '.');
    saip_put_base64url(writer, attempt->attempt, sizeof attempt->attempt);
    saip_put_byte(writer, '.');
    saip_put_base64url(writer, attempt->digest, sizeof attempt->digest);
    saip_put_byte(writer, '.');
    saip_put_text(writer, attempt->route.audience);
}

/* Writes `form`, in which each capital letter stands for a field. This takes far less flash than a call for each piece. */
static void put_form(saip_writer *writer, const saip_signed *request, const char *form)
{
    const saip_agent *agent = request->agent;
    const saip_attempt *attempt = request->attempt;
    for (;; form++) {
        form = saip_put_until_field(writer, form);
        if (!*form) return;
        if (*form == 'I') saip_put_text(writer, agent->config.identity->id);
        if (*form == 'T') saip_put_decimal(writer, attempt->ts, 1);
        if (*form == 'N') saip_put_nonce(writer, attempt);
        if (*form == 'M') saip_put_text(writer, saip_method_of(&attempt->route));
        if (*form == 'P') saip_put_path(writer, &attempt->route, 0);
        if (*form == 'H') saip_put_hex(writer, agent->aloi_hash, 32);
        if (*form == 'K') saip_put_base64url(writer, request->rpk, 32);
        if (*form == 'C') saip_put_base64(writer, request->rcert, 64);
        if (*form == 'A') saip_put_mac(writer, agent->mac);
        if (*form == 'F') saip_put_base64(writer, request->mac_proof, 64);
        if (*form == 'S') saip_put_base64(writer, request->sig, 64);
    }
}

void saip_put_sig_message(saip_writer *writer, const saip_signed *request)
{
    put_form(writer, request, "id=I;ts=T;nonce=N;method=M;path=P");
    if (request->agent->has_intent) put_form(writer, request, ";aloi-hash=H");
}

void saip_put_rcert_message(saip_writer *writer, const saip_signed *request)
{
    saip_put(writer, request->rpk, 32);
    put_form(writer, request, "ITNMP");
}

void saip_put_mac_message(saip_writer *writer, const saip_signed *request)
{
    saip_put_text(writer, request->agent->mac_type == SAIP_REAL_MAC ? "real" : "virtual");
    saip_put(writer, request->agent->mac, 6);
    put_form(writer, request, "TN");
}

void saip_put_header(saip_writer *writer, const saip_signed *request)
{
    const saip_agent *agent = request->agent;
    put_form(writer, request, "id=\"I\"; alg=\"ed25519\"; ts=\"T\"; nonce=\"N\"; ");
    if (!agent->config.direct) put_form(writer, request, "rpk=\"K\"; rcert=\"C\"; ");
    if (agent->mac_type) put_form(writer, request, "mac=\"A\"; mac_proof=\"F\"; ");
    if (agent->has_intent) put_form(writer, request, "aloi-hash=\"H\"; ");
    put_form(writer, request, "sig=\"S\"");
}

/* All but the body. */
void saip_put_frame(saip_writer *writer, const saip_signed *request)
{
    const saip_agent *agent = request->agent;
    const saip_attempt *attempt = request->attempt;
    const char *id = agent->config.identity->id, *audience = attempt->route.audience;
    uint8_t bytes[32];
    saip_put_byte(writer, FRAME_MARK);
    saip_put_byte(writer, (unsigned)(!agent->config.direct * FLAG_ROLLING | !!agent->mac_type * FLAG_MAC | agent->has_intent * FLAG_INTENT));
    saip_put_byte(writer, (unsigned)saip_length(id));
    saip_put_text(writer, id);
    saip_store_big(bytes, attempt->ts);
    saip_put(writer, bytes, 4);
    saip_put(writer, attempt->message, sizeof attempt->message);
    saip_put(writer, attempt->attempt, sizeof attempt->attempt);
    if (writer->capacity) saip_hash_public(bytes, audience, saip_length(audience)); /* not just to measure */
    saip_put(writer, bytes, 4);
    if (!agent->config.direct) {
        saip_put(writer, request->rpk, 32);
        saip_put(writer, request->rcert, 64);
    }
    if (agent->mac_type) {
        saip_put(writer, agent->mac, 6);
        saip_put(writer, request->mac_proof, 64);
    }
    if (agent->has_intent) saip_put(writer, agent->aloi_hash, 32);
    saip_put(writer, request->sig, 64);
}
