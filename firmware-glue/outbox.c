/* Messages in flash until their receipts come. It sends one at a time, oldest first. */
#include "saip_flash_log.h"

#define FIRST_WAIT_MS 5000ul
#define LONGEST_WAIT_MS 60000ul
#define THROTTLED_MS 60000ul

/* A message's label is its number, and then its id. */
enum { ID_AT = 4, EARLIER = 3 };
/* For a rate by the second, how far ahead one note reserves. */
enum { SECONDS_AHEAD = 4 };
/* More than a timely receipt can take. */
enum { STALE_SECONDS = 60 };

/*
 * Finds the oldest message, leaves `head` at it, and sets `*after` to its end. One that the flash has lost since it was
 * counted is no longer waited for.
 */
static saip_status find_head(saip_outbox *outbox, saip_record *record, saip_flash_place *after)
{
    *after = outbox->head;
    outbox->has_failed = 0;
    while (outbox->waiting && saip_log_next(outbox, after, record)) {
        if (record->type != SAIP_MESSAGE_RECORD || record->is_done) continue;
        outbox->head = record->place;
        /* Attempts at another message say nothing of this one. */
        if (!saip_same(outbox->latest.message, record->label + ID_AT, sizeof outbox->latest.message)) outbox->attempts = 0;
        return SAIP_OK;
    }
    if (outbox->has_failed) return SAIP_FLASH_FAILED;
    outbox->waiting = outbox->attempts = 0;
    return SAIP_EMPTY;
}

static void take_stock(saip_outbox *outbox, const saip_record *record)
{
    if (record->type == SAIP_NOTE_RECORD) {
        for (int i = 0; i < 2; i++) {
            outbox->agent->tallies[i].window = saip_get32(record->label + 8 * i);
            outbox->agent->tallies[i].count = saip_get32(record->label + 8 * i + 4);
        }
        return;
    }
    if (saip_get32(record->label) >= outbox->queued) outbox->queued = saip_get32(record->label) + 1;
    if (!record->is_done && !outbox->waiting++) outbox->head = record->place;
}

saip_status saip_outbox_open(saip_outbox *outbox, saip_agent *agent, const saip_flash *flash, const saip_route *route)
{
    saip_record record;
    saip_wipe(outbox, sizeof *outbox);
    saip_copy((uint8_t *)&outbox->flash, (const uint8_t *)flash, sizeof *flash);
    saip_copy((uint8_t *)&outbox->latest.route, (const uint8_t *)route, sizeof *route);
    outbox->agent = agent;
    outbox->first_wait_ms = FIRST_WAIT_MS;
    outbox->longest_wait_ms = LONGEST_WAIT_MS;
    saip_status status = saip_check_route(agent, route);
    if (status == SAIP_OK) status = saip_log_open(outbox);
    if (status == SAIP_OK) {
        for (saip_flash_place place = outbox->head; saip_log_next(outbox, &place, &record);) take_stock(outbox, &record);
        if (outbox->has_failed) status = SAIP_FLASH_FAILED;
    }
    /* An outbox that does not know what the flash holds must never erase it. */
    if (status != SAIP_OK) saip_wipe(outbox, sizeof *outbox);
    return status;
}

/* A record has a place that no other boot's has. So once a boot has written one, its keys and nonces are its own. */
static saip_status append(saip_outbox *outbox, saip_record *record, const uint8_t *body)
{
    saip_status status = saip_log_append(outbox, record, body);
    if (status != SAIP_OK) return status;
    outbox->agent->epoch[0] = record->place.sequence;
    outbox->agent->epoch[1] = record->place.offset;
    return SAIP_OK;
}

/* The message's number never repeats in one flash, so neither does its id, whatever the generator gives. */
SAIP_NOINLINE static void make_id(saip_outbox *outbox, saip_record *record, const uint8_t *body)
{
    saip_attempt about;
    saip_drawn drawn;
    saip_copy((uint8_t *)&about, (const uint8_t *)&outbox->latest, sizeof about);
    saip_store_big(about.message, outbox->queued);
    saip_store_big(about.message + 4, outbox->tail.sequence);
    saip_store_big(about.message + 8, outbox->tail.offset);
    saip_hash_public(about.digest, body, record->body_length);
    about.signed_at = saip_milliseconds(outbox->agent);
    about.ts = outbox->agent->seconds;
    saip_draw(outbox->agent, &about, &drawn);
    saip_copy(record->label + ID_AT, drawn.message, sizeof drawn.message);
}

static void describe(const saip_outbox *outbox, saip_request *request, size_t body_length)
{
    saip_wipe(request, sizeof *request);
    saip_copy((uint8_t *)&request->route, (const uint8_t *)&outbox->latest.route, sizeof request->route);
    request->body_length = body_length;
}

saip_status saip_outbox_put(saip_outbox *outbox, const uint8_t *body, size_t length)
{
    saip_record record;
    saip_request request;
    if (!outbox->agent || !outbox->agent->config.identity) return SAIP_BAD_CONFIG;
    if (length && !body) return SAIP_BAD_REQUEST;
    describe(outbox, &request, length);
    if (length > SAIP_MAX_BODY || saip_capacity_for(outbox->agent, &request, 0, 1) == SIZE_MAX) return SAIP_TOO_LARGE;
    record.type = SAIP_MESSAGE_RECORD;
    record.body_length = length;
    saip_store_big(record.label, outbox->queued);
    make_id(outbox, &record, body);
    outbox->has_failed = 0;
    record.place.sequence = 0;
    saip_status status = append(outbox, &record, body);
    /* A write that reports a failure may yet be whole, so it is counted too. A count that is too low would lose the last message. */
    if (!record.place.sequence) return status;
    if (!outbox->waiting++) outbox->head = record.place;
    outbox->queued++;
    return status;
}

static void wait_from_now(saip_outbox *outbox, uint32_t wait_ms)
{
    outbox->wait_began = saip_milliseconds(outbox->agent);
    outbox->wait_ms = wait_ms;
}

/* If the mark cannot be written, the next boot sends the message again, and the receiver knows its id. */
static saip_status drop_head(saip_outbox *outbox, int only_if_attempted)
{
    saip_record record;
    saip_flash_place after;
    saip_status status = find_head(outbox, &record, &after);
    if (status != SAIP_OK || (only_if_attempted && !outbox->attempts)) return status;
    saip_log_mark_done(outbox, outbox->head);
    outbox->head = after;
    outbox->waiting--;
    outbox->wait_ms = 0;
    /* Now, so that its sector is free for the next message. */
    find_head(outbox, &record, &after);
    return SAIP_OK;
}

saip_status saip_outbox_discard(saip_outbox *outbox) { return drop_head(outbox, 0); }

saip_status saip_outbox_peek(saip_outbox *outbox, uint8_t *body, size_t capacity, size_t *length)
{
    saip_record record;
    saip_flash_place after;
    saip_status status = find_head(outbox, &record, &after);
    *length = status == SAIP_OK ? record.body_length : 0;
    if (status != SAIP_OK) return status;
    if (*length > capacity) return SAIP_TOO_SMALL;
    saip_log_read(outbox, record.body_at, body, *length);
    return outbox->has_failed ? SAIP_FLASH_FAILED : SAIP_OK;
}

static int is_rate_noted(const saip_outbox *outbox)
{
    const saip_tally *now = &outbox->agent->tallies[0], *noted = &outbox->noted;
    /* Each sector gets a note, so that erasing an old one never takes the last. */
    if (outbox->noted_sequence != outbox->tail.sequence || noted->window - now->window > SECONDS_AHEAD) return 0;
    return now->window < noted->window || now->count <= noted->count;
}

/*
 * Saves the rate's count ahead of its use, so that most messages need no write. A reboot loses what was reserved, so that
 * grows with what this boot has sent. With the flash full there may be no room. Sending goes on, since only that can make some.
 */
static void write_note(saip_outbox *outbox)
{
    saip_agent *agent = outbox->agent;
    saip_tally ahead = agent->tallies[0];
    saip_record note;
    uint32_t most = agent->rate_count / 16, earned = outbox->counted / 2;
    if (agent->rate_seconds == 1 && ahead.window) ahead.window += SECONDS_AHEAD, ahead.count = agent->rate_count;
    else ahead.count += earned < most ? earned : most;
    note.type = SAIP_NOTE_RECORD;
    note.body_length = 0;
    saip_store_big(note.label, ahead.window);
    saip_store_big(note.label + 4, ahead.count);
    saip_store_big(note.label + 8, agent->tallies[1].window);
    saip_store_big(note.label + 12, agent->tallies[1].count);
    if (append(outbox, &note, 0) != SAIP_OK) return;
    outbox->noted = ahead;
    outbox->noted_sequence = note.place.sequence;
}

/* Retries write nothing, or a week of them would fill the flash. The one after "stale" is the first that counts. */
static void note_attempt(saip_outbox *outbox, uint32_t ts)
{
    int is_first_counted = saip_count_request(outbox->agent, ts) && (!outbox->attempts || outbox->latest.ts < SAIP_EARLIEST);
    if (!outbox->agent->epoch[0] || (is_first_counted && !is_rate_noted(outbox))) write_note(outbox);
    outbox->counted += (uint32_t)is_first_counted;
}

/* Keeps the latest attempt among the earlier ones, whose `accepted` may still be on its way. */
static void remember_attempt(saip_outbox *outbox)
{
    if (!outbox->attempts) return;
    unsigned slot = (outbox->attempts - 1u) % EARLIER;
    outbox->earlier[slot].ts = outbox->latest.ts;
    saip_copy(outbox->earlier[slot].attempt, outbox->latest.attempt, sizeof outbox->latest.attempt);
}

/* Up to a quarter is taken off, so that boards which lost their receiver together do not all come back together. */
static uint32_t wait_after(const saip_outbox *outbox)
{
    uint32_t wait_ms = outbox->first_wait_ms;
    for (unsigned i = 1; i < outbox->attempts && wait_ms < outbox->longest_wait_ms && wait_ms < 0x40000000ul; i++) wait_ms *= 2;
    if (wait_ms > outbox->longest_wait_ms) wait_ms = outbox->longest_wait_ms;
    return wait_ms - (wait_ms >> 10) * outbox->latest.attempt[0];
}

static saip_status sign_head(saip_outbox *outbox, uint32_t ts, uint8_t *buffer, size_t capacity, saip_next *next)
{
    saip_record record;
    saip_request request;
    saip_flash_place after;
    saip_status status = find_head(outbox, &record, &after);
    if (status != SAIP_OK) return status;
    describe(outbox, &request, record.body_length);
    size_t needed = saip_capacity_for(outbox->agent, &request, ts, 1);
    if (needed > capacity) {
        next->length = needed;
        return needed == SIZE_MAX ? SAIP_TOO_LARGE : SAIP_TOO_SMALL;
    }
    uint8_t *body = buffer + capacity - record.body_length;
    saip_log_read(outbox, record.body_at, body, record.body_length);
    if (outbox->has_failed) return SAIP_FLASH_FAILED;
    request.body = body;
    request.message = record.label + ID_AT;
    if (request.route.form == SAIP_HEADER) next->body = body, next->body_length = record.body_length;

    note_attempt(outbox, ts);
    remember_attempt(outbox);
    /* It cycles through 253 to 255, which keeps the earlier attempts' places in turn. */
    outbox->attempts = (uint8_t)(outbox->attempts == 255 ? 256 - EARLIER : outbox->attempts + 1);
    status = saip_sign_checked(outbox->agent, &request, ts, &outbox->latest, buffer, capacity, &next->length);
    wait_from_now(outbox, wait_after(outbox));
    return status;
}

saip_status saip_outbox_next(saip_outbox *outbox, uint8_t *buffer, size_t capacity, saip_next *next)
{
    saip_wipe(next, sizeof *next);
    next->wait_ms = outbox->longest_wait_ms;
    if (!outbox->agent || !outbox->agent->config.identity) return SAIP_BAD_CONFIG;
    uint32_t waited_ms = saip_milliseconds(outbox->agent) - outbox->wait_began;
    if (!outbox->waiting) return SAIP_EMPTY;
    if (waited_ms >= outbox->wait_ms) outbox->wait_ms = 0;
    uint32_t wait_ms = outbox->wait_ms ? outbox->wait_ms - waited_ms : saip_rate_wait_ms(outbox->agent);
    if (wait_ms) {
        next->wait_ms = wait_ms;
        return SAIP_WAIT;
    }
    saip_status status = sign_head(outbox, outbox->agent->seconds, buffer, capacity, next);
    if (outbox->wait_ms) next->wait_ms = outbox->wait_ms;
    return status;
}

/* Of an earlier attempt's receipt, neither the time nor a rejection still holds. */
static saip_status check_each_attempt(saip_outbox *outbox, const uint8_t *reply, size_t length, saip_receipt *receipt)
{
    saip_attempt attempt;
    if (!outbox->attempts) return SAIP_NO_RECEIPT;
    saip_status status = saip_read_receipt(outbox->agent, &outbox->latest, reply, length, receipt);
    saip_copy((uint8_t *)&attempt, (const uint8_t *)&outbox->latest, sizeof attempt);
    for (unsigned i = 0; i + 1 < outbox->attempts && i < EARLIER && status == SAIP_NO_RECEIPT; i++) {
        attempt.ts = outbox->earlier[i].ts;
        saip_copy(attempt.attempt, outbox->earlier[i].attempt, sizeof attempt.attempt);
        if (saip_check_receipt(outbox->agent, &attempt, reply, length, receipt) == SAIP_OK) status = SAIP_OK;
    }
    return status;
}

saip_status saip_outbox_receive(saip_outbox *outbox, const uint8_t *reply, size_t length, saip_receipt *receipt)
{
    saip_receipt unwanted;
    if (!receipt) receipt = &unwanted;
    saip_status status = check_each_attempt(outbox, reply, length, receipt);
    if (status == SAIP_OK) drop_head(outbox, 1);
    if (status != SAIP_REJECTED) return status;
    if (saip_is_text(receipt->reason, "throttled") && outbox->wait_ms != THROTTLED_MS) wait_from_now(outbox, THROTTLED_MS);
    /* Only if the clock has moved far from the time that was refused, or the two sides would go round without a pause. */
    if (saip_is_text(receipt->reason, "stale") && saip_time(outbox->agent) - outbox->latest.ts > STALE_SECONDS) outbox->wait_ms = 0;
    return status;
}
