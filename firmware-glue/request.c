/* Checks a request, signs it, and writes it in its form. */
#include "saip_agent_internal.h"

enum { MAX_PATH = 8192, MAX_AUDIENCE = 253, MAX_LINE = 8192 };

typedef void put_message(saip_writer *writer, const saip_signed *request);

typedef struct {
    put_message *put;
    const saip_signed *request;
} message;

int saip_is_well_formed(const saip_route *route)
{
    saip_writer path;
    if ((unsigned)route->form > SAIP_ENVELOPE || !saip_is_made_of(route->audience, MAX_AUDIENCE, "az0:-.__")) return 0;
    if (!route->topic) {
        return route->form != SAIP_ENVELOPE && saip_is_made_of(saip_method_of(route), MAX_PATH, "AZ--")
               && saip_is_made_of(route->path, MAX_PATH, "$~!\"") && route->path[0] == '/';
    }
    saip_writer_to(&path, 0, 0);
    saip_put_path(&path, route, 0);
    /* A relay posts over HTTP. */
    return !route->path && !route->method && route->form != SAIP_LINE && path.length > 1 && path.length <= MAX_PATH;
}

saip_status saip_check_route(const saip_agent *agent, const saip_route *route)
{
    if (!agent->config.identity) return SAIP_BAD_CONFIG;
    if (!saip_is_well_formed(route)) return SAIP_BAD_REQUEST;
    return saip_is_in_scope(agent, route) ? SAIP_OK : SAIP_OUTSIDE_INTENT;
}

/* A line is first written as its frame. */
static void put_request(saip_writer *writer, const saip_signed *signed_request, const saip_request *request)
{
    saip_form form = request->route.form;
    if (form == SAIP_ENVELOPE) saip_put_text(writer, "SAIP: ");
    if (form == SAIP_FRAME || form == SAIP_LINE) saip_put_frame(writer, signed_request);
    else saip_put_header(writer, signed_request);
    if (form == SAIP_ENVELOPE) saip_put_text(writer, "\r\n\r\n");
    if (form != SAIP_HEADER) saip_put(writer, request->body, request->body_length);
}

static size_t length_of(put_message *put, const saip_signed *request)
{
    saip_writer writer;
    saip_writer_to(&writer, 0, 0);
    put(&writer, request);
    return writer.length;
}

static void begin(saip_signed *signed_request, saip_attempt *attempt, const saip_agent *agent, const saip_route *route, uint32_t ts)
{
    saip_wipe(signed_request, sizeof *signed_request);
    saip_copy((uint8_t *)&attempt->route, (const uint8_t *)route, sizeof *route);
    attempt->ts = ts;
    signed_request->agent = agent;
    signed_request->attempt = attempt;
}

static size_t sum_or_most(size_t a, size_t b) { return a + b < a ? SIZE_MAX : a + b; }

/* SIZE_MAX for one that no buffer can take. */
SAIP_NOINLINE size_t saip_capacity_for(const saip_agent *agent, const saip_request *request, uint32_t ts, int body_is_inside)
{
    saip_signed unsigned_request;
    saip_attempt attempt;
    saip_writer writer;
    size_t kept = body_is_inside ? request->body_length : 0;
    saip_wipe(&attempt, sizeof attempt);
    begin(&unsigned_request, &attempt, agent, &request->route, ts);
    saip_writer_to(&writer, 0, 0);
    put_request(&writer, &unsigned_request, request);

    size_t needed = writer.length;
    if (request->route.form == SAIP_HEADER) needed = sum_or_most(needed + 1, kept);
    /* The mark, the base64 and the LF must fit the limit. Then there is the NUL. */
    if (request->route.form == SAIP_LINE) needed = needed <= (MAX_LINE - 6) * 3ul / 4 ? 5 + (4 * needed + 2) / 3 + 2 : SIZE_MAX;
    if (!agent->config.sign) return needed;
    /* The message of the MAC's proof is shorter than either of these. */
    size_t longest = length_of(agent->config.direct ? saip_put_sig_message : saip_put_rcert_message, &unsigned_request);
    longest = sum_or_most(longest, kept);
    return needed > longest ? needed : longest;
}

static void hash_message(saip_sha512_state *hash, const void *context)
{
    const message *text = (const message *)context;
    saip_writer writer;
    saip_writer_to_sha512(&writer, hash);
    text->put(&writer, text->request);
}

static int sign_with(const saip_key_pair *pair, uint8_t signature[64], put_message *put, const saip_signed *request)
{
    message text = {put, request};
    return saip_sign_message(signature, pair, hash_message, &text);
}

static int sign_as_master(uint8_t signature[64], put_message *put, const saip_signed *request, uint8_t *scratch, size_t room)
{
    const saip_config *config = &request->agent->config;
    saip_writer writer;
    if (!config->sign) return sign_with(&request->agent->master, signature, put, request);
    saip_writer_to(&writer, scratch, room);
    put(&writer, request);
    return !config->sign(config->context, signature, scratch, writer.length);
}

/* Draws the nonce, and in rolling mode has a new key sign. That key is gone before the master key is asked. */
SAIP_NOINLINE static int sign_as_new_key(saip_agent *agent, saip_signed *request, saip_attempt *attempt, int is_new)
{
    saip_drawn drawn;
    saip_key_pair rolling;
    int is_signed = 1;
    saip_draw(agent, attempt, &drawn);
    if (is_new) saip_copy(attempt->message, drawn.message, sizeof drawn.message);
    saip_copy(attempt->attempt, drawn.attempt, sizeof drawn.attempt);
    if (!agent->config.direct) {
        saip_key_pair_from_seed(&rolling, drawn.seed);
        saip_public_key(request->rpk, &rolling);
        is_signed = sign_with(&rolling, request->sig, saip_put_sig_message, request);
        saip_wipe(&rolling, sizeof rolling);
    }
    saip_wipe(&drawn, sizeof drawn);
    return is_signed;
}

/* The frame goes at the end of the buffer. Its text is longer, so writing that from the front never overtakes reading it. */
static void put_line(saip_writer *writer, const saip_signed *signed_request, const saip_request *request)
{
    size_t length = length_of(saip_put_frame, signed_request) + request->body_length;
    uint8_t *frame = writer->to + writer->capacity - length;
    saip_writer binary;
    saip_writer_to(&binary, frame, length);
    put_request(&binary, signed_request, request);
    saip_put_text(writer, "SAIP>");
    saip_put_base64url(writer, frame, length);
    saip_put_byte(writer, '\n');
}

saip_status saip_sign_checked(saip_agent *agent, const saip_request *request, uint32_t ts, saip_attempt *attempt,
                              uint8_t *out, size_t capacity, size_t *length)
{
    saip_signed made;
    saip_writer writer;
    /* For a retry, the id and the digest may lie in `attempt` itself. */
    if (request->message) saip_copy(attempt->message, request->message, sizeof attempt->message);
    else saip_wipe(attempt->message, sizeof attempt->message);
    begin(&made, attempt, agent, &request->route, ts);
    attempt->signed_at = saip_milliseconds(agent);
    if (request->digest) saip_copy(attempt->digest, request->digest, sizeof attempt->digest);
    else saip_hash_public(attempt->digest, request->body, request->body_length);

    int direct = agent->config.direct;
    if (!sign_as_new_key(agent, &made, attempt, !request->message)
        || !sign_as_master(direct ? made.sig : made.rcert, direct ? saip_put_sig_message : saip_put_rcert_message, &made, out, capacity)
        || (agent->mac_type && !sign_as_master(made.mac_proof, saip_put_mac_message, &made, out, capacity))) {
        return SAIP_BAD_KEY;
    }

    saip_form form = request->route.form;
    saip_writer_to(&writer, out, capacity);
    if (form == SAIP_LINE) put_line(&writer, &made, request);
    else put_request(&writer, &made, request);
    *length = writer.length;
    return form == SAIP_LINE || form == SAIP_HEADER ? saip_end_text(&writer, length) : SAIP_OK;
}

saip_status saip_sign_request(saip_agent *agent, const saip_request *request, saip_attempt *attempt, uint8_t *out,
                              size_t capacity, size_t *length)
{
    saip_attempt unwanted;
    saip_status status = saip_check_route(agent, &request->route);
    *length = 0;
    if (status != SAIP_OK) return status;
    if (request->digest ? request->body_length || request->route.form == SAIP_LINE : request->body_length && !request->body) {
        return SAIP_BAD_REQUEST;
    }
    /* Otherwise the next boot could give another message this one's id, and a receiver would take it for a duplicate. */
    if (!agent->config.random && !agent->config.boot_count) return SAIP_BAD_CONFIG;
    uint32_t wait_ms = saip_rate_wait_ms(agent), ts = agent->seconds;
    size_t needed = saip_capacity_for(agent, request, ts, 0);
    if (needed == SIZE_MAX) return SAIP_TOO_LARGE;
    if (needed > capacity) {
        *length = needed;
        return SAIP_TOO_SMALL;
    }
    if (wait_ms) return SAIP_RATE;
    status = saip_sign_checked(agent, request, ts, attempt ? attempt : &unwanted, out, capacity, length);
    if (status == SAIP_OK) saip_count_request(agent, ts);
    return status;
}
