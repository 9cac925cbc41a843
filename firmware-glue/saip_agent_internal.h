/* Shared between the files of the agent. Nothing here is for its users. */
#ifndef SAIP_AGENT_INTERNAL_H
#define SAIP_AGENT_INTERNAL_H

#include "saip_internal.h"
#include "saip.h"

SAIP_BEGIN_INTERNAL

/* No clock that was ever set is earlier than this: 1 January 2025. */
#define SAIP_EARLIEST 1735689600ul

enum { SAIP_NO_MAC, SAIP_VIRTUAL_MAC, SAIP_REAL_MAC };

/* text.c */
size_t saip_length(const char *text);
int saip_same(const void *a, const void *b, size_t length);
int saip_is_text(const char *a, const char *b);
/* 1 to `most` characters, each within one of the pairs in `ranges`, such as "az09". */
int saip_is_made_of(const char *text, size_t most, const char *ranges);
int saip_is_id(const char *id);
int saip_hex_value(char digit); /* or -1 */
char saip_lower(char letter);
saip_span saip_trimmed(const char *at, const char *end);
/* Either alphabet, padded or not. Returns the number of bytes, or 0 if it is no base64 or does not fit. */
size_t saip_from_base64(uint8_t *bytes, size_t capacity, saip_span text);
uint32_t saip_get32(const uint8_t bytes[4]); /* saip_load_big as a call, which takes less flash */

/* writer.c. One piece of code can so measure a text, hash it, or write it. It counts all, and writes what fits. */
typedef struct {
    uint8_t *to;
    size_t capacity, length;
    saip_sha256_state *sha256;
    saip_sha512_state *sha512;
} saip_writer;

void saip_writer_to(saip_writer *writer, void *to, size_t capacity);
void saip_writer_to_sha256(saip_writer *writer, saip_sha256_state *state); /* starts the hash */
void saip_writer_to_sha512(saip_writer *writer, saip_sha512_state *state); /* adds to one that has been started */
void saip_put(saip_writer *writer, const void *data, size_t length);
void saip_put_byte(saip_writer *writer, unsigned byte);
void saip_put_text(saip_writer *writer, const char *text);
/* Writes a form's text up to its next capital letter, which stands for a field, and returns the place of that. */
const char *saip_put_until_field(saip_writer *writer, const char *form);
void saip_put_decimal(saip_writer *writer, uint32_t value, unsigned least_digits);
void saip_put_hex(saip_writer *writer, const uint8_t *data, size_t length);
void saip_put_base64url(saip_writer *writer, const uint8_t *data, size_t length);
void saip_put_base64(saip_writer *writer, const uint8_t *data, size_t length);
void saip_put_mac(saip_writer *writer, const uint8_t mac[6]);
void saip_put_upper_hex(saip_writer *writer, uint8_t byte);
void saip_put_json(saip_writer *writer, const char *text); /* printable ASCII, as within a JSON string */
/* Ends text with a NUL. Gives the length without it, or if it did not fit, the capacity that it needs. */
saip_status saip_end_text(saip_writer *writer, size_t *length);
/* The SHA-256 of public bytes, which needs no wiping. */
void saip_hash_public(uint8_t digest[32], const void *data, size_t length);

/* record.c. Reads what an agent needs of its record. `key` gets the public key, and the result is its length, or 0. */
size_t saip_read_record(saip_agent *agent, const char *record, uint8_t key[33]);

/* scope.c */
int saip_is_in_scope(const saip_agent *agent, const saip_route *route);

/* clock.c */
uint32_t saip_milliseconds(saip_agent *agent);
void saip_hear_time(saip_agent *agent, uint32_t time, uint32_t took_ms);
int saip_count_request(saip_agent *agent, uint32_t ts); /* 0 if no rate covers it */

/* draw.c. Bytes that nobody can guess, and that no other call gives. */
typedef struct {
    uint8_t seed[32], message[12], attempt[6], unused[14];
} saip_drawn;

void saip_draw(saip_agent *agent, const saip_attempt *attempt, saip_drawn *drawn);

/* wire.c: the texts that are signed, and the forms that carry their signatures. */
typedef struct {
    const saip_agent *agent;
    const saip_attempt *attempt;
    uint8_t rpk[32], rcert[64], mac_proof[64], sig[64];
} saip_signed;

const char *saip_method_of(const saip_route *route);
void saip_put_path(saip_writer *writer, const saip_route *route, int in_json);
void saip_put_nonce(saip_writer *writer, const saip_attempt *attempt);
void saip_put_sig_message(saip_writer *writer, const saip_signed *request);
void saip_put_rcert_message(saip_writer *writer, const saip_signed *request);
void saip_put_mac_message(saip_writer *writer, const saip_signed *request);
void saip_put_header(saip_writer *writer, const saip_signed *request);
void saip_put_frame(saip_writer *writer, const saip_signed *request);

/* request.c */
int saip_is_well_formed(const saip_route *route);
saip_status saip_check_route(const saip_agent *agent, const saip_route *route);
/* The capacity that a request needs. With `body_is_inside`, its body is at the very end of that same buffer. */
size_t saip_capacity_for(const saip_agent *agent, const saip_request *request, uint32_t ts, int body_is_inside);
/* For a request that has been checked, and has its room. The caller counts it toward the rate. */
saip_status saip_sign_checked(saip_agent *agent, const saip_request *request, uint32_t ts, saip_attempt *attempt,
                              uint8_t *out, size_t capacity, size_t *length);

/* receipt.c. As saip_read_receipt, but it leaves the clock alone, and needs `receipt`. */
saip_status saip_check_receipt(saip_agent *agent, const saip_attempt *attempt, const uint8_t *reply, size_t length,
                               saip_receipt *receipt);

SAIP_END_INTERNAL

#endif
