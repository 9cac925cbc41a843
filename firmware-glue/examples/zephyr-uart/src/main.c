/*
 * Puts a reading in flash once a minute, and prints each on the console's UART until `saip relay` brings its receipt.
 * The outbox takes the whole of storage_partition, and erases whatever else is there.
 *
 * First put the board's identity beside this file. That file holds its private key.
 *
 *     saip firmware --dir device --receiver KEY --out src/saip_device.c
 */
#include <zephyr/drivers/flash.h>
#include <zephyr/drivers/uart.h>
#include <zephyr/kernel.h>
#include <zephyr/random/random.h>
#include <zephyr/storage/flash_map.h>

#include <saip.h>

/* Older releases have only the longer name. */
#ifndef PARTITION_ID
#define PARTITION_ID FIXED_PARTITION_ID
#endif

#define READ_EVERY_MS 60000

/* The host name and the path of the URL that the relay is given. */
static const saip_route route = {.form = SAIP_LINE, .audience = "ingest.acme.example", .path = "/telemetry/submit"};
static const struct device *const uart = DEVICE_DT_GET(DT_CHOSEN(zephyr_console));
static const struct flash_area *area;
static struct flash_pages_info page;
static saip_agent agent;
static saip_outbox outbox;

K_MSGQ_DEFINE(received, 1, 512, 1);

static uint32_t uptime(void *context) { return k_uptime_get_32(); }
static void fill_random(void *context, uint8_t *bytes, size_t length) { sys_rand_get(bytes, length); }

static int read_flash(void *context, uint32_t address, uint8_t *data, size_t length)
{
    return flash_area_read(area, address, data, length);
}

static int program_flash(void *context, uint32_t address, const uint8_t *data, size_t length)
{
    return flash_area_write(area, address, data, length);
}

static int erase_flash(void *context, uint32_t address) { return flash_area_erase(area, address, page.size); }

static saip_status open_outbox(void)
{
    saip_config config = {.identity = &saip_device, .milliseconds = uptime, .random = fill_random};
    saip_status status = saip_agent_init(&agent, &config);
    if (status != SAIP_OK) return status;
    if (flash_area_open(PARTITION_ID(storage_partition), &area)
        || flash_get_page_info_by_offs(flash_area_get_device(area), area->fa_off, &page)) {
        return SAIP_FLASH_FAILED;
    }
    saip_flash flash = {.read = read_flash, .program = program_flash, .erase = erase_flash,
                        .sector_size = page.size, .sector_count = area->fa_size / page.size,
                        .unit = flash_area_align(area), .erases_to_zero = flash_area_erased_val(area) == 0};
    return saip_outbox_open(&outbox, &agent, &flash, &route);
}

/* A byte that finds the queue full is lost, which costs only another attempt. */
static void on_uart(const struct device *device, void *context)
{
    uint8_t byte;
    uart_irq_update(device);
    if (uart_irq_rx_ready(device) <= 0) return;
    while (uart_fifo_read(device, &byte, 1) == 1) k_msgq_put(&received, &byte, K_NO_WAIT);
}

static void take_reading(void)
{
    char reading[48];
    int length = snprintk(reading, sizeof reading, "{\"number\":%u,\"celsius\":21.5}", (unsigned)outbox.queued);
    saip_status status = saip_outbox_put(&outbox, (const uint8_t *)reading, length);
    if (status != SAIP_OK) printk("%s\n", saip_status_text(status));
}

static void send_if_due(void)
{
    static uint8_t line[1024];
    saip_next next;
    saip_status status = saip_outbox_next(&outbox, line, sizeof line, &next);
    if (status == SAIP_OK) {
        for (size_t i = 0; i < next.length; i++) uart_poll_out(uart, line[i]);
    } else if (status != SAIP_WAIT && status != SAIP_EMPTY) {
        printk("%s\n", saip_status_text(status));
    }
}

static void hear(uint8_t byte)
{
    static saip_line_reader reader;
    saip_receipt receipt;
    size_t length = saip_line_add(&reader, byte);
    if (!length) return;
    saip_status status = saip_outbox_receive(&outbox, reader.text, length, &receipt);
    printk("%s\n", status == SAIP_OK || status == SAIP_REJECTED ? receipt.reason : saip_status_text(status));
}

int main(void)
{
    saip_status status = open_outbox();
    if (status != SAIP_OK) {
        printk("%s\n", saip_status_text(status));
        return 0;
    }
    if (!device_is_ready(uart) || uart_irq_callback_user_data_set(uart, on_uart, NULL)) {
        printk("The console's UART has no interrupts\n");
        return 0;
    }
    uart_irq_rx_enable(uart);

    for (uint32_t read_at = uptime(NULL) - READ_EVERY_MS;;) {
        uint8_t byte;
        if (uptime(NULL) - read_at >= READ_EVERY_MS) {
            read_at = uptime(NULL);
            take_reading();
        }
        send_if_due();
        if (k_msgq_get(&received, &byte, K_SECONDS(1)) == 0) hear(byte);
    }
}
