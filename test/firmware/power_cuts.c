/*
 * Plays one life of an outbox again and again, with the power cut at each program and each erase in turn, for each kind
 * of garbage, and cut a second time soon after. Usage: power_cuts SEED SECTOR_SIZE SECTORS UNIT ERASES_TO_ZERO
 */
#include "ram_flash.h"

enum { MESSAGES = 36, LONGEST = 70, ID = 6, MESSAGE_AT = 3 + ID + 4, BODY_AT = MESSAGE_AT + 18 + 4 + 32 + 64 };

static ram_flash ram;
static saip_agent agent;
static saip_outbox outbox;
static uint32_t now_ms;

/* What the application and the receiver know, which no power cut touches. */
static struct {
    int offered, boots, attempts;
    uint8_t is_acknowledged[MESSAGES], is_stored[MESSAGES], ids[MESSAGES][12], nonces[2000][18];
} world;

/* Signatures are tested elsewhere. Without them, a life takes a millisecond. */
static int sign_with_zeros(void *context, uint8_t signature[64], const uint8_t *message, size_t length)
{
    (void)context, (void)message, (void)length;
    memset(signature, 0, 64);
    return 0;
}

static uint32_t milliseconds(void *context) { return (void)context, now_ms; }

/* Its number, and then bytes that look blank, or programmed, or like the start of a record. */
static size_t body_of(int number, uint8_t body[LONGEST])
{
    size_t length = 1 + (size_t)number * 23 % LONGEST;
    memset(body, "\xff\x00\x4d\x55"[number % 4], length);
    body[0] = (uint8_t)number;
    return length;
}

static void boot(void)
{
    static const uint8_t secret[32];
    static const saip_identity identity = {"a.test", "v=saip1; pk=r45au-Cw-40xBAutvPhCxJpft1pYHQRWNnO0KSpSjrw; aloi-rate=20/min", 0, secret, 0, 0};
    saip_config config = {&identity, milliseconds, 0, sign_with_zeros, 0, 0, 0, 1};
    saip_route route = {SAIP_FRAME, "b.test", 0, "/t", 0};
    now_ms = 0;
    EXPECT(saip_agent_init(&agent, &config) == SAIP_OK);
    EXPECT(saip_outbox_open(&outbox, &agent, &ram.flash, &route) == SAIP_OK);
    saip_set_time(&agent, 1790000000 + 3600 * (uint32_t)world.boots++);
}

static int put_next(void)
{
    uint8_t body[LONGEST];
    /* One that is cut short is given up, as a sensor's would be. */
    int number = world.offered++;
    saip_status status = saip_outbox_put(&outbox, body, body_of(number, body));
    EXPECT(status == SAIP_OK || status == SAIP_OUTBOX_FULL || (status == SAIP_FLASH_FAILED && ram.only_fails));
    if (status == SAIP_OUTBOX_FULL) world.offered--;
    world.is_acknowledged[number] = status == SAIP_OK;
    return status == SAIP_OK;
}

static void store(const uint8_t *frame, size_t length)
{
    uint8_t body[LONGEST];
    int number = frame[BODY_AT];
    EXPECT(number < world.offered && length == BODY_AT + body_of(number, body) && !memcmp(frame + BODY_AT, body, length - BODY_AT));
    for (int other = 0; other < MESSAGES; other++) {
        if (world.is_stored[other]) EXPECT((other == number) == !memcmp(world.ids[other], frame + MESSAGE_AT, 12));
    }
    for (int i = 0; i < world.attempts; i++) EXPECT(memcmp(world.nonces[i], frame + MESSAGE_AT, 18));
    EXPECT(world.attempts < 2000);
    memcpy(world.nonces[world.attempts++], frame + MESSAGE_AT, 18);
    memcpy(world.ids[number], frame + MESSAGE_AT, 12);
    world.is_stored[number] = 1;
}

static void deliver_next(void)
{
    uint8_t frame[BODY_AT + LONGEST + 256], receipt[134] = {0xf6, 1};
    saip_next next;
    saip_status status;
    while ((status = saip_outbox_next(&outbox, frame, sizeof frame, &next)) == SAIP_WAIT) now_ms += next.wait_ms;
    if (status == SAIP_EMPTY) return;
    EXPECT(status == SAIP_OK);
    store(frame, next.length);
    memcpy(receipt + 2, frame + MESSAGE_AT, 18);
    memcpy(receipt + 20, frame + MESSAGE_AT - 4, 4);
    memcpy(receipt + 128, "stored", 6);
    EXPECT(saip_outbox_receive(&outbox, receipt, sizeof receipt, 0) == SAIP_OK);
}

/* By turns it fills the flash, and nearly keeps up. */
static void live(void)
{
    while (world.offered < MESSAGES) {
        int is_offline = world.offered / 12 % 2 == 0;
        if (!put_next() || (!is_offline && world.offered % 4)) deliver_next();
        if (world.offered % 7 == 0) saip_outbox_defer(&outbox);
    }
    while (outbox.waiting) deliver_next();
}

static char last_life[80];

static void name_last_life(void) { fputs(last_life, stderr); }

/* Returns how many programs and erases there were. */
static long live_through(char **geometry, long cut_at, int leaving, int only_fails)
{
    ram_flash_start(&ram, (uint32_t)atoi(geometry[0]), (uint32_t)atoi(geometry[1]), (uint32_t)atoi(geometry[2]), atoi(geometry[3]));
    memset(&world, 0, sizeof world);
    sprintf(last_life, "Cut at %ld, leaving %d, only failing %d\n", cut_at, leaving, only_fails);
    ram.cut_at = cut_at;
    ram.leaving = leaving;
    ram.only_fails = only_fails;
    if (setjmp(ram.power_cut) && world.boots < 3) {
        ram.cut_at = ram.operations + 1 + random_below(30);
        ram.leaving = (int)random_below(LEAVINGS);
    }
    boot();
    live();
    ram.cut_at = 0;
    for (int i = 0; i < MESSAGES; i++) EXPECT(world.is_stored[i] || !world.is_acknowledged[i]);
    boot();
    /* A failed write may yet have worked, or a failed mark not. Nothing else comes back. */
    EXPECT(outbox.waiting <= (uint32_t)only_fails);
    return ram.operations;
}

int main(int argc, char **argv)
{
    EXPECT(argc == 6);
    atexit(name_last_life);
    random_state = (uint32_t)atol(argv[1]) | 1;
    long operations = live_through(argv + 2, 0, 0, 0), lives = 0;
    uint32_t least = UINT32_MAX, most = 0;
    for (uint32_t sector = 0; sector < ram.flash.sector_count; sector++) {
        if (ram.erases[sector] < least) least = ram.erases[sector];
        if (ram.erases[sector] > most) most = ram.erases[sector];
    }
    for (long cut_at = 1; cut_at <= operations; cut_at++) {
        for (int leaving = 0; leaving < LEAVINGS; leaving++, lives++) live_through(argv + 2, cut_at, leaving, 0);
        live_through(argv + 2, cut_at, (int)random_below(LEAVINGS), 1);
    }
    printf("{\"operations\":%ld,\"lives\":%ld,\"leastErases\":%u,\"mostErases\":%u}\n", operations, lives, least, most);
    return 0;
}
