/*
 * A whole request, or the check of a receipt, in one call from Espruino. The interpreter moves its buffers, so nothing
 * that holds an address outlasts a call, and the agent is made anew each time.
 *
 * The state: what SAIP_KEY_PAIR gave; room for a job, since the stack is short; the secret; the number of receivers, and their keys; the id and the intent's
 *            hash in hex, each with a NUL; the start of the MAC's proof, or a NUL.
 * The input: `words`; the extra bytes; the method, path, audience and message id, each with a NUL; the body or the reply.
 */
#include "../saip_agent_internal.h"
#include "module.h"

enum { PAIR_AT = 32, JOB_AT = 128, SECRET_AT = JOB_AT + 600, RECEIVERS_AT = SECRET_AT + 33 };
enum { FORM = 3, IS_DIRECT = 4, HAS_ELEMENT = 8 };
/* Of a saip_attempt, all before `signed_at`. */
enum { ATTEMPT = offsetof(saip_attempt, signed_at) };

typedef struct {
    struct {
        uint32_t flags, ts, fresh[6], extra_length, texts_length;
    } words;
    /* For a request, what a secure element has signed so far. For a receipt, the attempt. */
    const uint8_t *extra;
    size_t wanted_length;
    saip_identity identity;
    saip_request request;
    saip_attempt attempt;
    uint8_t message[12];
    saip_agent agent;
} job;

typedef char job_fits[sizeof(job) + 7 <= SECRET_AT - JOB_AT ? 1 : -1];

static void give_fresh(void *context, uint8_t *bytes, size_t length)
{
    (void)length;
    saip_copy(bytes, (const uint8_t *)((job *)context)->words.fresh, sizeof ((job *)0)->words.fresh);
}

/* It cannot call back into the interpreter. So it stops at a signature that it lacks, and is asked again with that. */
static int give_signature(void *context, uint8_t signature[64], const uint8_t *message, size_t length)
{
    job *j = (job *)context;
    (void)message;
    j->wanted_length = length;
    if (j->words.extra_length < 64) return 1;
    saip_copy(signature, j->extra, 64);
    j->extra += 64;
    j->words.extra_length -= 64;
    return 0;
}

static const char *after(const char *text) { return text + saip_length(text) + 1; }

SAIP_NOINLINE static void read_state(job *j, const uint8_t *state)
{
    saip_agent *agent = &j->agent;
    j->identity.secret = state + SECRET_AT;
    j->identity.receiver_count = state[RECEIVERS_AT - 1];
    j->identity.receivers = state + RECEIVERS_AT;
    j->identity.id = (const char *)j->identity.receivers + 32 * j->identity.receiver_count;
    const char *hash = after(j->identity.id), *mac = after(hash);
    agent->has_intent = !!*hash;
    for (int i = 0; i < 64 && *hash; i++) agent->aloi_hash[i / 2] = (uint8_t)(agent->aloi_hash[i / 2] << 4 | saip_hex_value(hash[i]));
    if (*mac) {
        agent->mac_type = *mac == 'r' ? SAIP_REAL_MAC : SAIP_VIRTUAL_MAC;
        saip_copy(agent->mac, (const uint8_t *)mac + (*mac == 'r' ? sizeof "real" : sizeof "virtual") - 1, 6);
    }
    saip_copy(agent->master.opaque, state + PAIR_AT, sizeof agent->master);
    agent->config.identity = &j->identity;
    agent->config.context = j;
    agent->config.random = give_fresh;
    agent->config.direct = j->words.flags & IS_DIRECT;
    if (j->words.flags & HAS_ELEMENT) agent->config.sign = give_signature;
}

/* A user's text may hold a NUL, so there must be just four. */
SAIP_NOINLINE static int read_input(job *j, const uint8_t *input, size_t length)
{
    saip_route *route = &j->request.route;
    int ends = 0;
    saip_copy((uint8_t *)&j->words, input, sizeof j->words);
    j->extra = input + sizeof j->words;
    const char *texts = (const char *)j->extra + j->words.extra_length, *end = texts + j->words.texts_length;
    for (const char *at = texts; at < end; at++) ends += !*at;
    if (ends != 4 || end[-1]) return 0;
    route->form = (saip_form)(j->words.flags & FORM);
    route->method = texts;
    route->path = after(route->method);
    route->audience = after(route->path);
    j->request.body = (const uint8_t *)end;
    j->request.body_length = length - (size_t)(j->request.body - input);

    saip_span message = {after(route->audience), end - 1};
    if (message.at == message.end) return saip_is_well_formed(route);
    j->request.message = j->message;
    return saip_is_made_of(message.at, 16, "azAZ09--__") && saip_from_base64(j->message, 12, message) == 12 && saip_is_well_formed(route);
}

/* "1" or "0" for accepted or not, the time and the reason, with commas between. Nothing if it is no receipt for this attempt. */
SAIP_NOINLINE static int check_receipt(job *j, uint8_t *out, size_t room)
{
    saip_receipt receipt;
    saip_writer writer;
    saip_copy((uint8_t *)&j->attempt, j->extra, ATTEMPT);
    saip_copy((uint8_t *)&j->attempt.route, (const uint8_t *)&j->request.route, sizeof j->attempt.route);
    saip_status status = saip_check_receipt(&j->agent, &j->attempt, j->request.body, j->request.body_length, &receipt);
    if (status == SAIP_NO_RECEIPT) return 0;
    saip_writer_to(&writer, out, room);
    saip_put_text(&writer, status == SAIP_OK ? "1," : "0,");
    saip_put_decimal(&writer, receipt.time, 1);
    saip_put_byte(&writer, ',');
    saip_put_text(&writer, receipt.reason);
    return (int)writer.length;
}

/* The attempt and then the request. Or, less than -1 by its length, a message for the secure element after that same room. */
SAIP_INLINE int sign_request(job *j, uint8_t *out, size_t room)
{
    size_t length;
    if (saip_capacity_for(&j->agent, &j->request, j->words.ts, 0) > room - ATTEMPT) return -1;
    if (saip_sign_checked(&j->agent, &j->request, j->words.ts, &j->attempt, out + ATTEMPT, room - ATTEMPT, &length) != SAIP_OK) {
        return -1 - (int)j->wanted_length;
    }
    saip_copy(out, (const uint8_t *)&j->attempt, ATTEMPT);
    return ATTEMPT + (int)length;
}

int saip_module_request(int is_receipt, uint8_t *out, size_t room, const uint8_t *input, size_t length, uint8_t *state)
{
    job *j = (job *)(((uintptr_t)state + JOB_AT + 7) & ~(uintptr_t)7);
    int result = -1;
    if (read_input(j, input, length)) {
        read_state(j, state);
        result = is_receipt ? check_receipt(j, out, room) : sign_request(j, out, room);
    }
    /* It starts as zeros, and each call leaves it so. */
    saip_wipe(j, sizeof *j);
    return result;
}
