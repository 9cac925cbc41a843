/*
 * Counts the instructions and the stack of each call on QEMU's Cortex-M4. Each figure is a line on the UART:
 * "name,status,instructions,stack". test/support/c-figures.js answers each frame's line with its receipt.
 */
#include "board.h"

#define PAINT 0xa5c3a5c3u
enum { WATCHED_WORDS = 2048 };

/* The board's timer counts down at 25 MHz. With -icount shift=10 an instruction takes 1,024 ns: 25.6 ticks. */
#define TIMER ((volatile uint32_t *)0x40000000)
#define SYSTICK_CONTROL (*(volatile uint32_t *)0xe000e010)
enum { CONTROL, VALUE, RELOAD };

extern const saip_identity plain_device, full_device;

static saip_agent agent;
static saip_outbox outbox;
static saip_attempt attempt;
static saip_line_reader reader;
static saip_next next;
static uint8_t buffer[800], body[50], entropy[64];
static size_t length;
static const saip_route LINE = {.form = SAIP_LINE, .audience = "ingest.acme.example", .path = "/telemetry/submit"};

static void say_number(uint32_t number)
{
    char digit = (char)('0' + number % 10);
    if (number > 9) say_number(number / 10);
    board_write(&digit, 1);
}

__attribute__((noinline)) static void measure(const char *name, saip_status (*call)(void))
{
    volatile uint32_t *top;
    uint32_t figures[3] = {0};
    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (int i = 1; i <= WATCHED_WORDS; i++) top[-i] = PAINT;
    TIMER[VALUE] = 0xffffffff;
    figures[0] = call();
    figures[1] = (0xffffffff - TIMER[VALUE]) / 128 * 5;
    for (int i = 1; i <= WATCHED_WORDS; i++) {
        if (top[-i] != PAINT) figures[2] = 4 * (uint32_t)i;
    }
    for (; *name; name++) board_write(name, 1);
    for (int i = 0; i < 3; i++) board_write(",", 1), say_number(figures[i]);
    board_write("\n", 1);
}

static void exchange(size_t line_length)
{
    board_write(buffer, line_length);
    for (length = 0; !length;) {
        int byte = board_read();
        if (byte >= 0) length = saip_line_add(&reader, (uint8_t)byte);
    }
}

static saip_status start(const saip_config *config)
{
    saip_status status = saip_agent_init(&agent, config);
    saip_set_time(&agent, 1790000000);
    return status;
}

static saip_status start_direct(void)
{
    static const saip_config config = {.identity = &plain_device, .milliseconds = board_milliseconds, .direct = 1};
    return start(&config);
}

static saip_status start_rolling(void)
{
    static const saip_config config = {.identity = &full_device, .milliseconds = board_milliseconds};
    return start(&config);
}

static saip_status sign_frame(void)
{
    static const saip_request request = {{SAIP_FRAME, "ingest.acme.example", 0, "/telemetry/submit", 0}, body, sizeof body, 0, 0};
    return saip_sign_request(&agent, &request, &attempt, buffer, sizeof buffer, &length);
}

static saip_status read_receipt(void) { return saip_read_receipt(&agent, &attempt, reader.text, length, 0); }
static saip_status open_outbox(void) { return saip_outbox_open(&outbox, &agent, &board_flash, &LINE); }
static saip_status put(void) { return saip_outbox_put(&outbox, body, sizeof body); }
static saip_status ask_next(void) { return saip_outbox_next(&outbox, buffer, sizeof buffer, &next); }
static saip_status receive(void) { return saip_outbox_receive(&outbox, reader.text, length, 0); }

static saip_status enrol(void)
{
    static const saip_enrolment enrolment = {.id = "sensor-1.acme.example", .entropy = entropy};
    entropy[40] = 1;
    return saip_enrol(&enrolment, buffer, sizeof buffer, &length);
}

int main(void)
{
    static char line[400];
    SYSTICK_CONTROL = 0;
    TIMER[RELOAD] = 0xffffffff;
    TIMER[CONTROL] = 1;
    measure("making an identity", enrol);
    measure("starting the agent", start_direct);
    measure("a direct frame", sign_frame);
    board_write("SAIP>", 5);
    board_write(line, saip_base64url(line, buffer, length));
    buffer[0] = '\n';
    exchange(1);
    measure("checking a receipt", read_receipt);

    start_rolling();
    measure("a frame with a rolling key and a V-MAC", sign_frame);
    open_outbox();
    put();
    measure("outbox: putting a message", put);
    measure("outbox: the next line (rolling key and V-MAC)", ask_next);
    exchange(next.length);
    measure("outbox: taking its receipt", receive);
    board_write("end\n", 4);
    return 0;
}
