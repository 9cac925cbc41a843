/*
 * Records in a ring of flash sectors, which outlast a power cut at any moment. docs/c-agent.md has the format.
 * A failure of the flash sets the outbox's `has_failed`, and nothing more is programmed or erased until that is cleared.
 */
#ifndef SAIP_FLASH_LOG_H
#define SAIP_FLASH_LOG_H

#include "saip_agent_internal.h"

SAIP_BEGIN_INTERNAL

enum { SAIP_MESSAGE_RECORD = 0x4d, SAIP_NOTE_RECORD = 0x4e };

/* Every record has a label of this size before its body: a message's number and id, or a note's two tallies. */
enum { SAIP_LABEL = 16, SAIP_MAX_BODY = 32000 };

typedef struct {
    saip_flash_place place;
    uint32_t body_at; /* an address */
    size_t body_length;
    uint8_t type, is_done, label[SAIP_LABEL];
} saip_record;

/* Checks the geometry, and sets `tail`, `queued` and, at the start of the oldest sector, `head`. */
saip_status saip_log_open(saip_outbox *outbox);

/* Finds the first whole record from `*place` on, and moves `*place` past it. Returns 0 if there is none. */
int saip_log_next(saip_outbox *outbox, saip_flash_place *place, saip_record *record);

void saip_log_read(saip_outbox *outbox, uint32_t address, uint8_t *data, size_t length);

/* Adds `record`, and sets its place once programming begins. */
saip_status saip_log_append(saip_outbox *outbox, saip_record *record, const uint8_t *body);

void saip_log_mark_done(saip_outbox *outbox, saip_flash_place place);

SAIP_END_INTERNAL

#endif
