/*
 * Reads the Espruino outbox where it lies in flash, and says where the next record goes. docs/espruino.md has the format.
 * A record does not depend on its place, since compacting Storage moves the file that holds it.
 *
 * The input: `words`; and for a new record, a message id and a body. The result: JSON, and after SUMMARY bytes that record.
 */
#include "../saip_agent_internal.h"
#include "module.h"

enum { CHECK_AT = 4, KIND_AT = 12, VERSION_AT = 13, LENGTH_AT = 14, NUMBER_AT = 16, ID_AT = 20, BODY_AT = 36 };
enum { VERSION = 1, BLANK = 0xff, SUMMARY = 64 };

typedef struct {
    /* The area's size; and where the first whole page in it starts, a page's size, and how many there are. */
    struct {
        uint32_t size, first, page, pages;
    } words;
    const uint8_t *area;
    uint32_t waiting, head, head_length, next_number, newest_end, is_later;
} survey;

/* With at least one zero at its end. */
static uint32_t size_of(uint32_t body_length) { return (BODY_AT + body_length + 4) & ~3u; }

static uint32_t length_in(const uint8_t *record) { return (uint32_t)record[LENGTH_AT] << 8 | record[LENGTH_AT + 1]; }

static void check_of(uint8_t digest[32], const uint8_t *record)
{
    saip_hash_public(digest, record + KIND_AT, BODY_AT - KIND_AT + length_in(record));
}

/* Takes stock, and returns whether a waiting record touches the bytes from `from` to `to`. */
static int scan(survey *l, uint32_t from, uint32_t to)
{
    uint32_t oldest = 0;
    uint8_t digest[32];
    int is_busy = 0;
    l->waiting = 0;
    for (uint32_t at = 0; at + size_of(0) <= l->words.size; at += 4) {
        const uint8_t *record = l->area + at;
        uint32_t end = at + size_of(length_in(record));
        if (record[KIND_AT] != 'Q' || end > l->words.size) continue;
        check_of(digest, record);
        if (!saip_same(digest, record + CHECK_AT, KIND_AT - CHECK_AT)) continue;
        uint32_t number = saip_get32(record + NUMBER_AT);
        l->is_later |= record[VERSION_AT] != VERSION;
        if (number >= l->next_number) l->next_number = number + 1, l->newest_end = end;
        if (saip_get32(record) == 0xffffffffu) {
            is_busy |= at < to && end > from;
            if (!l->waiting++ || number < oldest) oldest = number, l->head = at, l->head_length = length_in(record);
        }
        at = end - 4;
    }
    return is_busy;
}

/* After the newest record, or else at the start of a page that must first be erased. The area's size means no room. */
static uint32_t place_for(survey *l, uint32_t size, uint32_t *must_erase)
{
    uint32_t first = l->words.first, page = l->words.page, index = (l->newest_end - 1 - first) / page;
    if (index < l->words.pages) {
        uint32_t end = first + (index + 1) * page, at = end;
        while (at > l->newest_end && saip_get32(l->area + at - 4) == 0xffffffffu) at -= 4;
        /* After one that was cut short it leaves a gap, so that a later mark cannot complete that. */
        if (at > l->newest_end) at += 4;
        /* A lone page can be erased only while nothing waits, so that is done while half of it is left for an outage. */
        int is_due = l->words.pages == 1 && !l->waiting && at > end - page / 2;
        if (at + size <= end && !is_due) return at;
    }
    *must_erase = 1;
    for (uint32_t tries = 0; tries < l->words.pages; tries++) {
        if (++index >= l->words.pages) index = 0;
        uint32_t at = first + index * page;
        if (!scan(l, at, at + page)) return at;
    }
    return l->words.size;
}

int saip_module_log(uint8_t *out, size_t room, const uint8_t *input, size_t length, const uint8_t *area)
{
    survey l;
    saip_writer writer;
    uint32_t must_erase = 0, place = 0, size = 0;
    uint8_t *record = out + SUMMARY, digest[32];
    saip_wipe(&l, sizeof l);
    saip_copy((uint8_t *)&l.words, input, sizeof l.words);
    l.area = area;
    scan(&l, 0, 0);
    if (length > sizeof l.words) {
        uint32_t body_length = (uint32_t)(length - sizeof l.words) - (BODY_AT - ID_AT);
        size = size_of(body_length);
        if (size > l.words.page || SUMMARY + size > room) return -1;
        place = place_for(&l, size, &must_erase);
        saip_store_big(record + KIND_AT, (uint32_t)'Q' << 24 | VERSION << 16 | body_length);
        saip_store_big(record + NUMBER_AT, l.next_number);
        saip_copy(record + ID_AT, input + sizeof l.words, length - sizeof l.words);
        check_of(digest, record);
        saip_copy(record + CHECK_AT, digest, KIND_AT - CHECK_AT);
    }
    const uint32_t summary[] = {l.is_later, l.waiting, l.head, l.head_length, place, must_erase, size};
    saip_writer_to(&writer, out, SUMMARY);
    for (size_t i = 0; i < sizeof summary / sizeof *summary; i++) {
        saip_put_byte(&writer, i ? ',' : '[');
        saip_put_decimal(&writer, summary[i], 1);
    }
    saip_put_byte(&writer, ']');
    return (int)writer.length;
}
