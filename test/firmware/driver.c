/*
 * Lets test/support/c-agent.js call the agent. Each line is a command and its arguments: "-" for NULL, "x" and hex for
 * bytes, or a number. Each answer is a line in the same form. Every buffer has its exact size, so that ASan sees an overrun.
 */
#include "saip_agent_internal.h"
#include "ram_flash.h"

enum { MOST_ARGUMENTS = 12 };

static struct {
    uint8_t *bytes; /* with a NUL after them, if they are asked for as text */
    size_t length;
    const char *word;
} given[MOST_ARGUMENTS];

static saip_identity identity;
static saip_agent agent;
static saip_attempt attempt;
static saip_outbox outbox;
static saip_line_reader reader;
static ram_flash ram;
static uint32_t now_ms;
static const uint8_t *fixed_draw;

static void from_hex(uint8_t *bytes, const char *hex, size_t length)
{
    for (size_t i = 0; i < length; i++) bytes[i] = (uint8_t)(saip_hex_value(hex[2 * i]) << 4 | saip_hex_value(hex[2 * i + 1]));
}

static uint32_t number(int i) { return (uint32_t)strtoul(given[i].word, 0, 10); }

static char *text(int i)
{
    return given[i].bytes ? memcpy(calloc(given[i].length + 1, 1), given[i].bytes, given[i].length) : 0;
}

static void say(size_t value) { printf("%zu ", value); }

static void say_bytes(const void *bytes, size_t length)
{
    putchar('x');
    for (size_t i = 0; i < length; i++) printf("%02x", ((const uint8_t *)bytes)[i]);
    putchar(' ');
}

static void say_text(const char *words) { say_bytes(words, words ? strlen(words) : 0); }

static void say_result(saip_status status, const uint8_t *out, size_t length)
{
    say(status);
    say(length);
    say_bytes(out, status == SAIP_OK ? length : 0);
}

/* The vectors fix the rolling key and the nonce. */
void __real_saip_draw(saip_agent *by, const saip_attempt *about, saip_drawn *drawn);
void __wrap_saip_draw(saip_agent *by, const saip_attempt *about, saip_drawn *drawn)
{
    if (fixed_draw) memcpy(drawn, fixed_draw, offsetof(saip_drawn, unused));
    else __real_saip_draw(by, about, drawn);
}

static uint32_t milliseconds(void *context) { return (void)context, now_ms; }

static void stuck_random(void *context, uint8_t *bytes, size_t length) { (void)context, memset(bytes, 4, length); }

static int ask_for_signature(void *context, uint8_t signature[64], const uint8_t *message, size_t length)
{
    char line[160];
    (void)context;
    printf("sign ");
    say_bytes(message, length);
    puts("");
    fflush(stdout);
    if (!fgets(line, sizeof line, stdin) || strlen(line) < 128) return 1;
    from_hex(signature, line, 64);
    return 0;
}

static saip_route route_from(int i)
{
    saip_route route = {(saip_form)number(i), text(i + 1), text(i + 2), text(i + 3), text(i + 4)};
    return route;
}

static void say_receipt(saip_status status, const saip_receipt *receipt)
{
    say(status);
    say(receipt->time);
    say_text(receipt->reason);
}

#define IS(name) !strcmp(command, name)

static void run_identity(const char *command)
{
    size_t length = 0;
    if (IS("identity")) {
        saip_identity made = {text(0), text(1), given[2].bytes, given[3].bytes, given[4].bytes, given[4].length / 32};
        identity = made;
    } else if (IS("image")) {
        say(saip_read_image(&identity, given[0].bytes, given[0].length));
        say_text(identity.id);
        say_text(identity.record);
    } else if (IS("enrol")) {
        saip_enrolment enrolment = {text(0), text(1), given[2].bytes, given[3].bytes, given[3].length,
                                    given[4].bytes, (int)number(5), given[6].bytes, given[6].length / 32};
        uint8_t *out = malloc(number(7));
        saip_status status = saip_enrol(&enrolment, out, number(7), &length);
        say_result(status, out, length);
    } else if (IS("provision")) {
        char *out = malloc(number(0));
        saip_status status = saip_provision_line(&identity, out, number(0), &length);
        say_result(status, (uint8_t *)out, length);
    } else if (IS("init")) {
        saip_config config = {&identity, milliseconds, stuck_random, number(0) ? ask_for_signature : 0, 0, given[1].bytes, number(2), (int)number(3)};
        now_ms = 0;
        say(saip_agent_init(&agent, &config));
    }
}

static void run_agent(const char *command)
{
    saip_receipt receipt = {0};
    if (IS("pass")) now_ms += number(0);
    if (IS("setTime")) saip_set_time(&agent, number(0));
    if (IS("time")) say(saip_time(&agent));
    if (IS("rateWait")) say(saip_rate_wait_ms(&agent));
    if (IS("fixDraw")) fixed_draw = given[0].bytes;
    if (IS("statusText")) say_text(saip_status_text((saip_status)number(0)));
    if (IS("receipt")) say_receipt(saip_read_receipt(&agent, &attempt, given[0].bytes, given[0].length, &receipt), &receipt);
    if (IS("sign")) {
        saip_request request = {route_from(0), given[5].bytes, given[5].length, given[6].bytes, given[7].bytes};
        uint8_t *out = malloc(number(8));
        if (number(9)) request.message = attempt.message, request.digest = attempt.digest;
        size_t length = 0;
        saip_status status = saip_sign_request(&agent, &request, &attempt, out, number(8), &length);
        say_result(status, out, length);
        free(out);
    } else if (IS("attempt")) {
        attempt.route = route_from(0);
        memcpy(&attempt, given[5].bytes, given[5].length); /* the message, the attempt and the digest */
        attempt.ts = number(6);
    } else if (IS("serial")) {
        for (size_t i = 0; i < given[0].length; i++) {
            size_t length = saip_line_add(&reader, given[0].bytes[i]);
            if (length) say_bytes(reader.text, length);
        }
    }
}

static void run_outbox(const char *command)
{
    saip_receipt receipt = {0};
    if (IS("flash")) {
        ram_flash_start(&ram, number(0), number(1), number(2), 0);
        if (given[3].bytes) memcpy(ram.bytes, given[3].bytes, given[3].length);
    } else if (IS("open")) {
        saip_route route = route_from(0);
        say(saip_outbox_open(&outbox, &agent, &ram.flash, &route));
    } else if (IS("peek")) {
        uint8_t *out = malloc(number(0));
        size_t length;
        saip_status status = saip_outbox_peek(&outbox, out, number(0), &length);
        say_result(status, out, length);
    } else if (IS("next")) {
        saip_next next;
        uint8_t *out = malloc(number(0));
        saip_status status = saip_outbox_next(&outbox, out, number(0), &next);
        say_result(status, out, next.length);
        say(next.wait_ms);
        say_bytes(next.body, next.body_length);
        free(out);
    }
    if (IS("dump")) say_bytes(ram.bytes, ram.flash.sector_size * ram.flash.sector_count);
    if (IS("put")) say(saip_outbox_put(&outbox, given[0].bytes, given[0].length));
    if (IS("discard")) say(saip_outbox_discard(&outbox));
    if (IS("poke")) ram.bytes[number(0)] ^= 1;
    if (IS("wear")) say((size_t)ram.operations);
    if (IS("counts")) say(outbox.waiting), say(outbox.queued);
    if (IS("receive")) say_receipt(saip_outbox_receive(&outbox, given[0].bytes, given[0].length, &receipt), &receipt);
}

int main(void)
{
    static char line[1 << 18];
    while (fgets(line, sizeof line, stdin)) {
        const char *command = strtok(line, " \n"), *word;
        memset(given, 0, sizeof given);
        for (int i = 0; i < MOST_ARGUMENTS && (word = strtok(0, " \n")); i++) {
            given[i].word = word;
            if (*word != 'x') continue;
            given[i].length = strlen(word) / 2;
            from_hex(given[i].bytes = malloc(given[i].length), word + 1, given[i].length);
        }
        run_identity(command);
        run_agent(command);
        run_outbox(command);
        puts("");
        fflush(stdout);
    }
    return 0;
}
