/* A sensor with no network, no clock and no generator. Its readings wait in flash, and leave by a UART for `saip relay`. */
#include "board.h"

enum { READINGS = 1000, EVERY_MS = 10 };

static saip_agent agent;
static saip_outbox outbox;
static saip_line_reader reader;
static uint8_t buffer[640];

static void say(const char *text)
{
    for (; *text; text++) board_write(text, 1);
}

static void say_status(const char *what, saip_status status)
{
    say(what), say(": "), say(saip_status_text(status)), say("\n");
}

/* `queued` outlasts a reset, so each reading gets the next number. With the outbox full, it tries again later. */
static void take_reading(void)
{
    uint8_t reading[] = "{\"n\":    }";
    for (uint32_t n = outbox.queued + 1, at = 8; n; n /= 10) reading[at--] = (uint8_t)('0' + n % 10);
    saip_status status = saip_outbox_put(&outbox, reading, sizeof reading - 1);
    if (status != SAIP_OK && status != SAIP_OUTBOX_FULL) say_status("put", status);
}

static void send_what_is_due(void)
{
    saip_next next;
    saip_status status = saip_outbox_next(&outbox, buffer, sizeof buffer, &next);
    if (status == SAIP_OK) board_write(buffer, next.length);
    else if (status != SAIP_WAIT && status != SAIP_EMPTY) say_status("next", status);
}

static void read_receipts(void)
{
    saip_receipt receipt;
    for (int byte; (byte = board_read()) >= 0;) {
        size_t length = saip_line_add(&reader, (uint8_t)byte);
        if (!length) continue;
        saip_status status = saip_outbox_receive(&outbox, reader.text, length, &receipt);
        if (status == SAIP_REJECTED) say("refused: "), say(receipt.reason), say("\n");
        if (status == SAIP_OK && !outbox.waiting && outbox.queued == READINGS) say("all delivered\n");
    }
}

int main(void)
{
    static const saip_config config = {.identity = &saip_device, .milliseconds = board_milliseconds};
    static const saip_route route = {.form = SAIP_LINE, .audience = "ingest.acme.example", .path = "/telemetry/submit"};
    saip_status status = saip_agent_init(&agent, &config);
    if (status == SAIP_OK) status = saip_outbox_open(&outbox, &agent, &board_flash, &route);
    say_status("boot", status);
    if (status != SAIP_OK) return 1;
    /* The relay is near, and the demo short. */
    outbox.first_wait_ms = 400;
    outbox.longest_wait_ms = 1600;

    for (uint32_t read_at = 0;; board_sleep()) {
        if (outbox.queued < READINGS && board_milliseconds(0) - read_at >= EVERY_MS) {
            read_at = board_milliseconds(0);
            take_reading();
        }
        read_receipts();
        send_what_is_due();
    }
}
