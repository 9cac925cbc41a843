/* Changes good input at random and gives it to everything that the agent parses, under ASan and UBSan. Usage: fuzz SEED ROUNDS */
#include "ram_flash.h"

enum { MOST = 700 };

static const char RECORD[] = "v=saip1; pk=r45au-Cw-40xBAutvPhCxJpft1pYHQRWNnO0KSpSjrw; mac=A6:6F:57:52:2B:20; mac-type=virtual; "
                             "aloi=iot; aloi-scope=/t*,/a/*/%62*c; aloi-exclude=/t/x,/*/y/; aloi-rate=999999/sec";
static const uint8_t SECRET[32];
static const saip_route ROUTE = {SAIP_FRAME, "b.test", 0, "/t", 0};

static saip_agent agent;
static ram_flash ram;
static long records, paths, images, receipts, messages;

static uint32_t milliseconds(void *context) { return (void)context, 0; }

static int sign_with_zeros(void *context, uint8_t signature[64], const uint8_t *message, size_t length)
{
    (void)context, (void)message, (void)length;
    memset(signature, 0, 64);
    return 0;
}

static saip_status start(const saip_identity *identity)
{
    saip_config config = {identity, milliseconds, 0, sign_with_zeros, 0, 0, 0, 1};
    return saip_agent_init(&agent, &config);
}

/* A changed copy, in memory of its exact size, or with `is_text` one more for a NUL. */
static uint8_t *changed(const void *good, size_t *length, int is_text)
{
    static const char SPECIAL[] = ";=,*%/.\\?<\r\n \t-\xff\x80";
    uint8_t bytes[2 * MOST];
    memcpy(bytes, good, *length);
    for (uint32_t edits = random_below(4); edits-- && *length && *length < MOST;) {
        size_t at = random_below((uint32_t)*length), span = 1 + random_below((uint32_t)(*length - at));
        switch (random_below(6)) {
        case 0: bytes[at] ^= (uint8_t)(1 << random_below(8)); break;
        case 1: bytes[at] = (uint8_t)random_below(256); break;
        case 2: bytes[at] = (uint8_t)SPECIAL[random_below(sizeof SPECIAL)]; break;
        case 3: memmove(bytes + at, bytes + at + span, (*length -= span) - at); break;
        case 4: memmove(bytes + at + span, bytes + at, *length - at), *length += span; break;
        default: *length = at;
        }
    }
    return memcpy(calloc(*length + (size_t)is_text, 1), bytes, *length);
}

static char *changed_text(const char *good)
{
    size_t length = strlen(good);
    return (char *)changed(good, &length, 1);
}

/* The size that it asks for must be enough. */
static void fuzz_request(void)
{
    char *record = changed_text(RECORD), *path = changed_text("/a/%2e;x/bb//c?q=\"1\"");
    saip_identity identity = {"a.test", record, 0, SECRET, 0, 0};
    saip_request request = {{(saip_form)random_below(5), "b.test", 0, 0, 0}, SECRET, random_below(33), 0, 0};
    size_t needed, length;
    if (random_below(2)) request.route.path = path;
    else request.route.topic = path + !!*path;
    records += start(&identity) == SAIP_OK;
    if (saip_sign_request(&agent, &request, 0, 0, 0, &needed) == SAIP_TOO_SMALL) {
        uint8_t *out = malloc(needed);
        EXPECT(saip_sign_request(&agent, &request, 0, out, needed, &length) == SAIP_OK && length <= needed);
        paths++;
        free(out);
    }
    free(record), free(path);
}

static void fuzz_image(const uint8_t *good, size_t length)
{
    saip_identity identity;
    uint8_t *image = changed(good, &length, 0), check[32];
    char line[4 * MOST];
    /* Most get a true length and check, so as to reach what lies behind those. */
    if (length >= 20 && random_below(4)) {
        image[10] = (uint8_t)(length >> 8), image[11] = (uint8_t)length;
        saip_sha256(check, image, length - 8);
        memcpy(image + length - 8, check, 8);
    }
    if (saip_read_image(&identity, image, length) == SAIP_OK) {
        images++;
        start(&identity);
        saip_provision_line(&identity, line, sizeof line, &length);
    }
    free(image);
}

static void fuzz_receipt(void)
{
    static const saip_identity believing = {"a.test", RECORD, 0, SECRET, 0, 0};
    saip_identity identity = believing;
    saip_request request = {ROUTE, 0, 0, 0, 0};
    saip_attempt attempt;
    saip_receipt receipt;
    saip_line_reader reader = {{0}, 0, 0};
    uint8_t frame[512], good[134] = {0xf6, 1}, key[32];
    char line[200] = "boot SAIP<";
    size_t length;
    for (int i = 0; i < 32; i++) key[i] = (uint8_t)random_below(256);
    if (!random_below(16)) identity.receivers = key, identity.receiver_count = 1;
    EXPECT(start(&identity) == SAIP_OK && saip_sign_request(&agent, &request, &attempt, frame, sizeof frame, &length) == SAIP_OK);
    memcpy(good + 2, attempt.message, 12), memcpy(good + 14, attempt.attempt, 6), memcpy(good + 128, "stored", 6);
    for (int i = 20; i < 128; i++) good[i] = (uint8_t)random_below(256);
    strcpy(line + 10 + saip_base64url(line + 10, good, sizeof good), "\r\n");

    int is_line = (int)random_below(2);
    length = is_line ? strlen(line) : sizeof good;
    uint8_t *reply = changed(is_line ? (void *)line : good, &length, 0);
    saip_status status = saip_read_receipt(&agent, &attempt, reply, length, &receipt);
    EXPECT(status == SAIP_NO_RECEIPT || !identity.receiver_count);
    receipts += status == SAIP_OK;
    for (size_t i = 0; i < length; i++) {
        size_t found = saip_line_add(&reader, reply[i]);
        if (found) saip_read_receipt(&agent, &attempt, reader.text, found, &receipt);
    }
    free(reply);
}

/* Whatever has become of the flash, what comes out of it is something that was put in. */
static void fuzz_flash(void)
{
    static const saip_identity identity = {"a.test", "v=saip1; pk=r45au-Cw-40xBAutvPhCxJpft1pYHQRWNnO0KSpSjrw", 0, SECRET, 0, 0};
    static const uint8_t body[] = "a reading of some length";
    saip_outbox outbox;
    saip_next next;
    uint8_t frame[512], receipt[134] = {0xf6, 1};
    ram_flash_start(&ram, 256, 3, 1u << random_below(5), 0);
    EXPECT(start(&identity) == SAIP_OK && saip_outbox_open(&outbox, &agent, &ram.flash, &ROUTE) == SAIP_OK);
    for (uint32_t count = random_below(8); count--;) saip_outbox_put(&outbox, body, sizeof body);
    size_t length = MOST - 1;
    uint8_t *damaged = changed(ram.bytes, &length, 0);
    memcpy(ram.bytes, damaged, length < 768 ? length : 768);
    memset(ram.is_programmed, 0, 768);
    free(damaged);

    saip_outbox_open(&outbox, &agent, &ram.flash, &ROUTE);
    saip_outbox_put(&outbox, body, sizeof body);
    for (int sent = 0; saip_outbox_next(&outbox, frame, sizeof frame, &next) == SAIP_OK; sent++, messages++) {
        EXPECT(sent < 9 && !memcmp(frame + next.length - sizeof body, body, sizeof body));
        memcpy(receipt + 2, frame + 13, 18), memcpy(receipt + 128, "stored", 6);
        EXPECT(saip_outbox_receive(&outbox, receipt, sizeof receipt, 0) == SAIP_OK);
    }
}

int main(int argc, char **argv)
{
    uint8_t image[MOST], key[33] = {2, 1}, entropy[64];
    size_t length;
    saip_enrolment enrolment = {"a.test", "aloi=iot; aloi-scope=/t", entropy, key, sizeof key, 0, 0, SECRET, 1};
    EXPECT(argc == 3);
    random_state = (uint32_t)atol(argv[1]) | 1;
    for (int i = 0; i < 64; i++) entropy[i] = (uint8_t)i;
    EXPECT(saip_enrol(&enrolment, image, sizeof image, &length) == SAIP_OK);
    for (long round = atol(argv[2]); round--;) {
        fuzz_request();
        fuzz_image(image, length);
        fuzz_receipt();
        if (round % 4 == 0) fuzz_flash();
    }
    printf("{\"records\":%ld,\"paths\":%ld,\"images\":%ld,\"receipts\":%ld,\"messages\":%ld}\n", records, paths, images, receipts, messages);
    return 0;
}
