/*
 * Sector number `sequence` lies at `sequence % sector_count`, so each is erased once a lap. It is erased just before its
 * use, since an erase that was cut short can look finished. A unit that would stay blank is never programmed, so one
 * that reads as blank is free. Here blank is always 0xFF: for flash that erases to zero, every byte is inverted.
 */
#include "saip_flash_log.h"

enum { VERSION = 1, BLANK = 0xff, CHUNK = 64 };

/* A sector's header: "SQ", the version, the unit, and five numbers. */
enum { SECTOR_SIZE = 4, SECTOR_COUNT = 8, SEQUENCE = 12, QUEUED = 16, HEADER_CHECK = 20, HEADER = 24 };

/* A record: a blank step for the mark that it is done; its type, its body's length and their check; the label; the body; a check and a zero. */
enum { LEAD = 6, TRAILER = 5 };

/* Notes must still fit when messages no longer do. */
enum { NOTE_ROOM = 64 };

/* What everything is aligned to. */
static uint32_t step_of(const saip_outbox *outbox) { return outbox->flash.unit < 4 ? 4 : outbox->flash.unit; }

static uint32_t in_steps(const saip_outbox *outbox, uint32_t size) { return (size + step_of(outbox) - 1) & ~(step_of(outbox) - 1); }

static uint32_t size_of(const saip_outbox *outbox, size_t body_length)
{
    return step_of(outbox) + in_steps(outbox, LEAD + SAIP_LABEL + TRAILER + (uint32_t)body_length);
}

static uint32_t address_of(const saip_outbox *outbox, uint32_t sequence, uint32_t offset)
{
    return sequence % outbox->flash.sector_count * outbox->flash.sector_size + offset;
}

/* CRC-32, as zlib's. */
static uint32_t add_to_check(uint32_t check, const uint8_t *data, size_t length)
{
    check = ~check;
    while (length--) {
        check ^= *data++;
        for (int bit = 0; bit < 8; bit++) check = check >> 1 ^ (check & 1 ? 0xedb88320ul : 0);
    }
    return ~check;
}

static int is_blank(const uint8_t *data, size_t length)
{
    while (length--) {
        if (data[length] != BLANK) return 0;
    }
    return 1;
}

static void invert_if_needed(const saip_outbox *outbox, uint8_t *data, size_t length)
{
    while (outbox->flash.erases_to_zero && length--) data[length] = (uint8_t)~data[length];
}

void saip_log_read(saip_outbox *outbox, uint32_t address, uint8_t *data, size_t length)
{
    if (length && outbox->flash.read(outbox->flash.context, address, data, length)) {
        outbox->has_failed = 1;
        saip_wipe(data, length);
    }
    invert_if_needed(outbox, data, length);
}

static int is_step_blank(saip_outbox *outbox, uint32_t address)
{
    uint8_t bytes[CHUNK];
    saip_log_read(outbox, address, bytes, (size_t)step_of(outbox));
    return is_blank(bytes, (size_t)step_of(outbox));
}

/* ---- Programming ---- */

/* Gathers bytes into steps, and checks them as they go by. */
typedef struct {
    saip_outbox *outbox;
    uint32_t address, check, words[CHUNK / 4];
    size_t held;
} programmer;

static void begin(programmer *p, saip_outbox *outbox, uint32_t address)
{
    p->outbox = outbox;
    p->address = address;
    p->check = 0;
    p->held = 0;
}

/* Each step is read back, so that worn flash is a failure now, and no loss later. */
static void program_step(programmer *p)
{
    saip_outbox *outbox = p->outbox;
    uint8_t *bytes = (uint8_t *)p->words, back[CHUNK];
    if (!outbox->has_failed && !is_blank(bytes, p->held)) {
        invert_if_needed(outbox, bytes, p->held);
        int failed = outbox->flash.program(outbox->flash.context, p->address, bytes, p->held)
                     || outbox->flash.read(outbox->flash.context, p->address, back, p->held);
        outbox->has_failed = failed || !saip_same(bytes, back, p->held);
    }
    p->address += (uint32_t)p->held;
    p->held = 0;
}

static void program(programmer *p, const uint8_t *data, size_t length)
{
    p->check = add_to_check(p->check, data, length);
    while (length--) {
        ((uint8_t *)p->words)[p->held++] = *data++;
        if (p->held == step_of(p->outbox)) program_step(p);
    }
}

/* Zeros, to the end of a step and at least `least` of them. */
static void program_zeros(programmer *p, size_t least)
{
    const uint8_t zero = 0;
    for (size_t done = 0; done < least || p->held; done++) program(p, &zero, 1);
}

void saip_log_mark_done(saip_outbox *outbox, saip_flash_place place)
{
    programmer p;
    begin(&p, outbox, address_of(outbox, place.sequence, place.offset));
    program_zeros(&p, 1);
}

/* ---- Sectors ---- */

static void make_header(const saip_outbox *outbox, uint8_t header[HEADER], uint32_t sequence, uint32_t queued)
{
    header[0] = 'S';
    header[1] = 'Q';
    header[2] = VERSION;
    header[3] = (uint8_t)step_of(outbox);
    saip_store_big(header + SECTOR_SIZE, outbox->flash.sector_size);
    saip_store_big(header + SECTOR_COUNT, outbox->flash.sector_count);
    saip_store_big(header + SEQUENCE, sequence);
    saip_store_big(header + QUEUED, queued);
    saip_store_big(header + HEADER_CHECK, add_to_check(0, header, HEADER_CHECK));
}

/* If it fails, the sector counts as full, so that the next try goes past a bad one. */
SAIP_NOINLINE static void open_next_sector(saip_outbox *outbox)
{
    uint8_t header[HEADER];
    programmer p;
    uint32_t sequence = ++outbox->tail.sequence;
    begin(&p, outbox, address_of(outbox, sequence, 0));
    if (outbox->flash.erase(outbox->flash.context, p.address)) outbox->has_failed = 1;
    make_header(outbox, header, sequence, outbox->queued);
    program(&p, header, HEADER);
    program_zeros(&p, 0);
    outbox->tail.offset = outbox->has_failed ? outbox->flash.sector_size : in_steps(outbox, HEADER);
}

static int is_usable(const saip_flash *flash)
{
    uint32_t size = flash->sector_size, unit = flash->unit;
    return flash->read && flash->program && flash->erase && unit - 1 < CHUNK && !(unit & (unit - 1))
           && size >= 256 && size >= 8 * unit && size <= 0x100000ul && !(size & (CHUNK - 1))
           && flash->sector_count >= 2 && flash->sector_count <= 0xfffffffful / size;
}

/* The sequence in a sector's header, or 0 if it has no whole one. */
static uint32_t read_header(saip_outbox *outbox, uint32_t sector, uint8_t header[HEADER])
{
    saip_log_read(outbox, address_of(outbox, sector, 0), header, HEADER);
    int is_whole = header[0] == 'S' && header[1] == 'Q' && saip_get32(header + HEADER_CHECK) == add_to_check(0, header, HEADER_CHECK);
    return is_whole ? saip_get32(header + SEQUENCE) : 0;
}

/* New records go a step after all that is not blank, so that a mark can never complete a record which was cut short. */
static uint32_t first_free_offset(saip_outbox *outbox)
{
    uint32_t size = outbox->flash.sector_size, offset = size, step = step_of(outbox);
    while (offset > in_steps(outbox, HEADER) && is_step_blank(outbox, address_of(outbox, outbox->tail.sequence, offset - step))) offset -= step;
    return offset < size ? offset + step : size;
}

/* ---- Records ---- */

/* The check covers the place too, so that neither a record of an earlier lap nor one inside a body is taken for true. */
static uint32_t make_lead(uint8_t lead[LEAD], const saip_record *record)
{
    uint8_t place[8];
    saip_store_big(place, record->place.sequence);
    saip_store_big(place + 4, record->place.offset);
    lead[0] = record->type;
    lead[1] = (uint8_t)(record->body_length >> 8);
    lead[2] = (uint8_t)record->body_length;
    uint32_t check = add_to_check(add_to_check(0, place, sizeof place), lead, 3);
    saip_store_big(place, check);
    saip_copy(lead + 3, place, 3);
    return check;
}

static size_t chunk_of(size_t left) { return left < CHUNK ? left : (size_t)CHUNK; }

static int read_record(saip_outbox *outbox, saip_record *record)
{
    uint8_t bytes[CHUNK], lead[LEAD];
    uint32_t room = outbox->flash.sector_size - record->place.offset;
    uint32_t mark_at = address_of(outbox, record->place.sequence, record->place.offset), at = mark_at + step_of(outbox);
    if (room < size_of(outbox, 0)) return 0;
    saip_log_read(outbox, at, bytes, LEAD + SAIP_LABEL);
    record->type = bytes[0];
    record->body_length = (size_t)bytes[1] << 8 | bytes[2];
    record->body_at = at += LEAD + SAIP_LABEL;
    if (record->type != SAIP_MESSAGE_RECORD && record->type != SAIP_NOTE_RECORD) return 0;
    uint32_t check = make_lead(lead, record);
    if (!saip_same(lead, bytes, LEAD) || room < size_of(outbox, record->body_length)) return 0;
    saip_copy(record->label, bytes + LEAD, SAIP_LABEL);
    /* Only a whole record is ever marked, and a mark that was cut short is still a mark. */
    record->is_done = !is_step_blank(outbox, mark_at);
    if (record->is_done) return 1;

    check = add_to_check(check, record->label, SAIP_LABEL);
    for (size_t left = record->body_length; left; at += (uint32_t)chunk_of(left), left -= chunk_of(left)) {
        saip_log_read(outbox, at, bytes, chunk_of(left));
        check = add_to_check(check, bytes, chunk_of(left));
    }
    saip_log_read(outbox, at, bytes, TRAILER);
    return saip_get32(bytes) == check && !bytes[4];
}

saip_status saip_log_open(saip_outbox *outbox)
{
    const saip_flash *flash = &outbox->flash;
    saip_flash_place *tail = &outbox->tail;
    uint8_t header[HEADER], ours[HEADER];
    saip_record first;
    if (!is_usable(flash)) return SAIP_BAD_CONFIG;
    for (uint32_t sector = 0; sector < flash->sector_count; sector++) {
        uint32_t sequence = read_header(outbox, sector, header);
        if (!sequence) continue;
        make_header(outbox, ours, sequence, saip_get32(header + QUEUED));
        if (!saip_same(header, ours, HEADER) || sequence % flash->sector_count != sector) return SAIP_OTHER_FORMAT;
        if (sequence <= tail->sequence) continue;
        tail->sequence = sequence;
        outbox->queued = saip_get32(header + QUEUED);
    }
    /* A sector whose header has been damaged is still known by its first record. */
    first.place.sequence = tail->sequence + 1;
    first.place.offset = in_steps(outbox, HEADER);
    if (read_record(outbox, &first)) tail->sequence++;
    /* Sequences start at 1. With none yet, a full sector 0 stands in. */
    tail->offset = tail->sequence ? first_free_offset(outbox) : flash->sector_size;

    /* The oldest sector is the next to be erased. If that has begun, it may have lost marks and kept their records. */
    uint32_t oldest = tail->sequence - flash->sector_count + 1;
    outbox->head.sequence = tail->sequence < flash->sector_count ? 1 : oldest + (read_header(outbox, oldest, header) != oldest);
    return outbox->has_failed ? SAIP_FLASH_FAILED : SAIP_OK;
}

int saip_log_next(saip_outbox *outbox, saip_flash_place *place, saip_record *record)
{
    const saip_flash_place *tail = &outbox->tail;
    for (; place->sequence <= tail->sequence; place->sequence++, place->offset = 0) {
        uint32_t end = place->sequence == tail->sequence ? tail->offset : outbox->flash.sector_size;
        if (!place->offset) place->offset = in_steps(outbox, HEADER);
        /* After what a power cut has left, the next record may start at any step. */
        for (; place->offset < end; place->offset += step_of(outbox)) {
            record->place = *place;
            int is_whole = read_record(outbox, record);
            if (outbox->has_failed) return 0;
            if (!is_whole) continue;
            place->offset += size_of(outbox, record->body_length);
            return 1;
        }
    }
    return 0;
}

SAIP_NOINLINE static void program_record(saip_outbox *outbox, const saip_record *record, const uint8_t *body)
{
    uint8_t bytes[LEAD];
    programmer p;
    begin(&p, outbox, address_of(outbox, record->place.sequence, record->place.offset) + step_of(outbox));
    uint32_t check = make_lead(bytes, record);
    program(&p, bytes, LEAD);
    p.check = check;
    program(&p, record->label, SAIP_LABEL);
    program(&p, body, record->body_length);
    saip_store_big(bytes, p.check);
    program(&p, bytes, 4);
    /* Its last step is thus never blank, and nothing can later be put inside it. */
    program_zeros(&p, 1);
}

saip_status saip_log_append(saip_outbox *outbox, saip_record *record, const uint8_t *body)
{
    saip_flash_place *tail = &outbox->tail;
    uint32_t sector_size = outbox->flash.sector_size, size = size_of(outbox, record->body_length);
    uint32_t needed = size + (record->type == SAIP_MESSAGE_RECORD ? NOTE_ROOM + step_of(outbox) : 0);
    if (record->body_length > SAIP_MAX_BODY || in_steps(outbox, HEADER) + needed > sector_size) return SAIP_TOO_LARGE;
    if (tail->offset + needed > sector_size) {
        if (outbox->waiting && tail->sequence + 1 - outbox->head.sequence >= outbox->flash.sector_count) return SAIP_OUTBOX_FULL;
        if (!outbox->has_failed) open_next_sector(outbox);
    }
    if (outbox->has_failed) return SAIP_FLASH_FAILED;
    record->place = *tail;
    tail->offset += size;
    program_record(outbox, record, body);
    return outbox->has_failed ? SAIP_FLASH_FAILED : SAIP_OK;
}
