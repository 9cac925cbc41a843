/*
 * A SAIP agent for microcontrollers: signed requests, receipts, and an outbox in raw flash.
 *
 * Freestanding C99, with no libc, no allocation and no writable globals. You own every buffer and structure, and
 * supply the clock, the randomness, the flash and the network. No call waits, but for your own callbacks. Use one agent from one
 * thread at a time. Never change a string or a key that it points to: text that changes while it is signed reveals the key.
 * Set a structure to zeros before you fill it in, since a later release may add members. It has not been audited.
 */
#ifndef SAIP_H
#define SAIP_H

#include "saip_glue.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The numbers are stable. Later releases may add more. */
typedef enum {
    SAIP_OK = 0,
    SAIP_WAIT = 1,
    SAIP_EMPTY = 2,
    SAIP_REJECTED = 3,
    SAIP_NO_RECEIPT = 4,
    SAIP_TOO_SMALL = 5,
    SAIP_TOO_LARGE = 6,
    SAIP_BAD_CONFIG = 7,
    SAIP_BAD_IDENTITY = 8,
    SAIP_BAD_KEY = 9,
    SAIP_MAC_MISMATCH = 10,
    SAIP_BAD_REQUEST = 11,
    SAIP_OUTSIDE_INTENT = 12,
    SAIP_RATE = 13,
    SAIP_OUTBOX_FULL = 14,
    SAIP_FLASH_FAILED = 15,
    SAIP_OTHER_FORMAT = 16
} saip_status;

/* What a status means, and what to do about it. */
const char *saip_status_text(saip_status status);

/* ---- The identity ---- */

#define SAIP_MAX_RECEIVERS 4

/* `saip firmware` writes one as a C file, or as an image for saip_read_image. What it points to must outlive the agent. */
typedef struct {
    const char *id;
    const char *record;       /* the TXT record, as published */
    const uint8_t *seed;      /* 32 bytes: the master key. NULL if a secure element has it. */
    const uint8_t *secret;    /* 32 secret bytes, new for each board, from which rolling keys and nonces come */
    const uint8_t *receivers; /* Ed25519 keys of 32 bytes each. With none, an unsigned receipt is believed. */
    size_t receiver_count;
} saip_identity;

/* What the C file of `saip firmware` defines. */
extern const saip_identity saip_device;

/* Points `identity` into an image, which may be followed by anything. Erased flash is SAIP_BAD_IDENTITY. */
saip_status saip_read_image(saip_identity *identity, const uint8_t *image, size_t size);

/* For a board that makes its own identity. */
typedef struct {
    const char *id;
    const char *intent;        /* as in a record: "aloi=iot; aloi-scope=/telemetry; aloi-rate=60/min". NULL for none. */
    const uint8_t *entropy;    /* 64 bytes from a TRUE generator. The master key comes from these alone. */
    const uint8_t *public_key; /* instead, that of a secure element: 32 bytes of Ed25519, or 33 of compressed P-256 */
    size_t public_key_length;
    const uint8_t *mac;        /* the board's own 6 bytes. NULL for a V-MAC. */
    int without_mac;           /* saves a signature and 70 bytes in each request */
    const uint8_t *receivers;
    size_t receiver_count;
} saip_enrolment;

/*
 * Makes an image, for you to store. Here and below, `*length` gets the number of bytes written, or with
 * SAIP_TOO_SMALL the capacity that is needed. Text also gets a NUL, which needs room and is not counted.
 *
 *     saip_enrol(&enrolment, image, sizeof image, &length);
 *     saip_read_image(&identity, image, length);
 *     saip_provision_line(&identity, line, sizeof line, &length);
 */
saip_status saip_enrol(const saip_enrolment *enrolment, uint8_t *image, size_t capacity, size_t *length);

/* The line, with its LF, that `saip provision -` takes. It holds no secret. */
saip_status saip_provision_line(const saip_identity *identity, char *line, size_t capacity, size_t *length);

/* ---- The agent ---- */

typedef struct {
    const saip_identity *identity;
    /* Any steady count of milliseconds, such as millis(). It may wrap, if the agent is called every 49 days. */
    uint32_t (*milliseconds)(void *context);
    /* As good as the board has. It may be weak, or NULL, if you give `boot_count` or send only from an outbox. */
    void (*random)(void *context, uint8_t *bytes, size_t length);
    /* For a secure element. Returns 0 for success. P-256 signs the message's SHA-256, and gives r and s in 32 bytes each. */
    int (*sign)(void *context, uint8_t signature[64], const uint8_t *message, size_t length);
    void *context;
    const uint8_t *mac;  /* the board's own 6 bytes, if the record has a real MAC */
    uint32_t boot_count; /* another number at every boot, and not 0 */
    int direct;          /* the master key signs each request itself, with no rolling key. It must be Ed25519. */
} saip_config;

/* From here to saip_agent, the members are the library's own. */
typedef struct {
    const char *at, *end;
} saip_span;

/* How many requests were signed in one window of the intent's rate. */
typedef struct {
    uint32_t window, count;
} saip_tally;

typedef struct {
    saip_config config;
    saip_key_pair master;
    saip_span scope, exclude;
    uint32_t rate_count, rate_seconds;
    saip_tally tallies[2]; /* the latest first */
    uint32_t seconds, second_began;
    uint32_t epoch[2], draws;
    uint8_t aloi_hash[32], mac[6];
    uint8_t has_intent, mac_type, last_receiver;
} saip_agent;

/*
 * Checks the identity, and readies the agent. Its clock starts in 1970. Wipe it with saip_wipe when it is done with.
 *
 *     static saip_agent agent;
 *     saip_config config = {.identity = &saip_device, .milliseconds = uptime, .random = fill_random};
 *     saip_status status = saip_agent_init(&agent, &config);
 */
saip_status saip_agent_init(saip_agent *agent, const saip_config *config);

/* Unix seconds. Receipts set the clock, so setting it is needed only where none come. */
uint32_t saip_time(saip_agent *agent);
void saip_set_time(saip_agent *agent, uint32_t seconds);

typedef enum {
    SAIP_FRAME = 0, /* bytes: an HTTP body, an MQTT payload or a radio packet */
    SAIP_LINE,      /* text, with its LF: a frame for `saip relay` */
    SAIP_HEADER,    /* text: the value of the SAIP header. You send the body. */
    SAIP_ENVELOPE   /* bytes: an MQTT payload, of the header and the body */
} saip_form;

/* The Content-Type of a frame; and over MQTT, the topic of receipts, which the id follows. */
#define SAIP_FRAME_TYPE "application/vnd.saip.frame"
#define SAIP_RECEIPT_TOPIC "saip/receipts/"

/* Where a request goes. The strings must last until its receipt has been read. */
typedef struct {
    saip_form form;
    const char *audience; /* the receiver's host name, in lower case */
    const char *method;   /* NULL for POST */
    const char *path;     /* exactly as it is sent, with any query */
    const char *topic;    /* for MQTT, in place of those two */
} saip_route;

typedef struct {
    saip_route route;
    const uint8_t *body;
    size_t body_length;
    /* In place of `body`, its SHA-256 (see saip_sha256_start). A frame or an envelope then ends where you add the body. */
    const uint8_t *digest;
    /* To send a message again, the `message` of its first attempt. NULL for a new one. */
    const uint8_t *message;
} saip_request;

/* What was signed, which is all that a receipt is checked against. */
typedef struct {
    uint8_t message[12], attempt[6], digest[32];
    uint32_t ts, signed_at;
    saip_route route;
} saip_attempt;

/*
 * Signs one request, if the intent's scope and rate allow it. `attempt` may be NULL if no receipt will be read.
 * `out` must overlap neither the body nor the route.
 * With `config.sign`, `out` also holds each message for it, and so may need more room than the result takes.
 *
 *     saip_request request = {.route = {.audience = "ingest.acme.example", .path = "/telemetry/submit"},
 *                             .body = reading, .body_length = size};
 *     saip_status status = saip_sign_request(&agent, &request, &attempt, frame, sizeof frame, &length);
 */
saip_status saip_sign_request(saip_agent *agent, const saip_request *request, saip_attempt *attempt, uint8_t *out,
                              size_t capacity, size_t *length);

/* How long until the rate allows a request: 0 for now. */
uint32_t saip_rate_wait_ms(saip_agent *agent);

#define SAIP_MAX_RECEIPT 160

typedef struct {
    uint32_t time;   /* the receiver's */
    char reason[33]; /* "stored", "stored-warning" or "duplicate"; or why it was refused, such as "stale" */
} saip_receipt;

/*
 * Checks a reply against the latest attempt: a receipt's bytes, its line, or the value of a SAIP-Receipt header.
 * SAIP_OK means that the receiver has stored the message. With that or SAIP_REJECTED, `receipt` (unless it is NULL)
 * is filled in, and a reply within 30 s has set the clock. After "stale", sign the same message again at once.
 */
saip_status saip_read_receipt(saip_agent *agent, const saip_attempt *attempt, const uint8_t *reply, size_t length,
                              saip_receipt *receipt);

/* Picks receipts out of a serial port's bytes. Start it as zeros. */
typedef struct {
    uint8_t text[224];
    uint8_t length, marked;
} saip_line_reader;

/*
 * Returns the length of the reply in `reader->text` once a receipt's line has ended, and otherwise 0.
 *
 *     size_t length = saip_line_add(&reader, uart_read());
 *     if (length) saip_outbox_receive(&outbox, reader.text, length, NULL);
 */
size_t saip_line_add(saip_line_reader *reader, uint8_t byte);

/* ---- The outbox ---- */

/*
 * A part of the flash, in which addresses start at 0. Each function returns 0 for success. A unit is programmed at most
 * once between erases, though not in order. A unit that a power cut has left with an ECC error must read as bytes of 0x55,
 * with success: a failure means that the flash cannot be reached, and stops the call.
 */
typedef struct {
    int (*read)(void *context, uint32_t address, uint8_t *data, size_t length);
    int (*program)(void *context, uint32_t address, const uint8_t *data, size_t length); /* whole units; `data` is aligned to 4 */
    int (*erase)(void *context, uint32_t address);                                        /* one sector */
    void *context;
    uint32_t sector_size;  /* 256 bytes to 1 MiB, in steps of 64, and at least 8 units */
    uint32_t sector_count; /* at least 2 */
    uint32_t unit;         /* the least that can be programmed: 1, 2, 4, 8, 16, 32 or 64 bytes */
    int erases_to_zero;    /* as on an STM32L0 or L1 */
} saip_flash;

typedef struct {
    uint32_t sequence, offset;
} saip_flash_place;

typedef struct {
    /* Yours to read. `queued` counts every message ever put in this flash, so it can number readings across reboots. */
    uint32_t waiting, queued;
    /* Yours to change after opening: the wait for a receipt starts at the first (5 s), and doubles up to the second (60 s). */
    uint32_t first_wait_ms, longest_wait_ms;

    /* The rest is the library's own. */
    saip_agent *agent;
    saip_flash flash;
    saip_flash_place head, tail;
    uint32_t counted, noted_sequence, wait_began, wait_ms;
    saip_tally noted;
    saip_attempt latest;
    struct {
        uint32_t ts;
        uint8_t attempt[6];
    } earlier[3];
    uint8_t attempts, has_failed;
} saip_outbox;

/*
 * Finds what the flash holds. It writes nothing, and flash that holds no outbox is erased as it is needed.
 * Every message goes by `route`, those from before a reboot too.
 */
saip_status saip_outbox_open(saip_outbox *outbox, saip_agent *agent, const saip_flash *flash, const saip_route *route);

/* With SAIP_OK the message is safe in flash. It must fit a sector, less 128 bytes and 5 units, and 32,000 bytes. */
saip_status saip_outbox_put(saip_outbox *outbox, const uint8_t *body, size_t length);

typedef struct {
    size_t length;       /* of what to send, in your buffer. With SAIP_TOO_SMALL, the capacity that is needed. */
    const uint8_t *body; /* for SAIP_HEADER: what to send under it, also in your buffer */
    size_t body_length;
    uint32_t wait_ms;    /* when to ask again, unless a reply or a new message comes first */
} saip_next;

/*
 * Says what to do: SAIP_OK to send what is now in `buffer`, SAIP_WAIT, or SAIP_EMPTY. Call it as often as you like.
 *
 *     if (saip_outbox_next(&outbox, buffer, sizeof buffer, &next) == SAIP_OK) uart_write(buffer, next.length);
 */
saip_status saip_outbox_next(saip_outbox *outbox, uint8_t *buffer, size_t capacity, saip_next *next);

/* As saip_read_receipt. Only SAIP_OK drops the message, and no other reply ever does. */
saip_status saip_outbox_receive(saip_outbox *outbox, const uint8_t *reply, size_t length, saip_receipt *receipt);

/* Copies the oldest message's body, which is the one that is being sent. */
saip_status saip_outbox_peek(saip_outbox *outbox, uint8_t *body, size_t capacity, size_t *length);

/* Gives the oldest message up for good, so that one which is always refused does not hold up the rest. */
saip_status saip_outbox_discard(saip_outbox *outbox);

#ifdef __cplusplus
}
#endif

#endif
