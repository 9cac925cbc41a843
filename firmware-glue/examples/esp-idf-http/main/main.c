/*
 * Puts a reading in flash once a minute, and posts each until the collector's receipt comes. It needs no TLS and no SNTP.
 * Every board runs the same program, and has its identity in a partition:
 *
 *     saip firmware --dir device --receiver KEY --format image --out identity.bin
 *     parttool.py write_partition --partition-name saip_id --input identity.bin
 */
#include <stdio.h>
#include <stdlib.h>

#include "esp_event.h"
#include "esp_http_client.h"
#include "esp_log.h"
#include "esp_netif.h"
#include "esp_partition.h"
#include "esp_random.h"
#include "esp_timer.h"
#include "freertos/FreeRTOS.h"
#include "freertos/task.h"
#include "nvs_flash.h"
#include "protocol_examples_common.h"
#include "saip.h"

#define HOST "ingest.acme.example"
#define PORT 8080
#define PATH "/telemetry/submit"
#define READ_EVERY_MS 60000

static const char TAG[] = "saip";
static saip_agent agent;
static saip_outbox outbox;

static uint32_t uptime(void *context) { return (uint32_t)(esp_timer_get_time() / 1000); }
static void fill_random(void *context, uint8_t *bytes, size_t length) { esp_fill_random(bytes, length); }

static int read_flash(void *partition, uint32_t address, uint8_t *data, size_t length)
{
    return esp_partition_read(partition, address, data, length);
}

static int program_flash(void *partition, uint32_t address, const uint8_t *data, size_t length)
{
    return esp_partition_write(partition, address, data, length);
}

static int erase_flash(void *partition, uint32_t address)
{
    return esp_partition_erase_range(partition, address, ((const esp_partition_t *)partition)->erase_size);
}

static const esp_partition_t *find_partition(const char *name)
{
    const esp_partition_t *partition = esp_partition_find_first(ESP_PARTITION_TYPE_ANY, ESP_PARTITION_SUBTYPE_ANY, name);
    if (partition) return partition;
    ESP_LOGE(TAG, "The partition table has no %s", name);
    abort();
}

static saip_status open_outbox(void)
{
    static uint8_t image[4096];
    static saip_identity identity;
    ESP_ERROR_CHECK(esp_partition_read(find_partition("saip_id"), 0, image, sizeof image));
    saip_status status = saip_read_image(&identity, image, sizeof image);
    saip_config config = {.identity = &identity, .milliseconds = uptime, .random = fill_random};
    if (status == SAIP_OK) status = saip_agent_init(&agent, &config);
    if (status != SAIP_OK) return status;

    const esp_partition_t *partition = find_partition("saip_outbox");
    saip_flash flash = {.read = read_flash, .program = program_flash, .erase = erase_flash, .context = (void *)partition,
                        .sector_size = partition->erase_size, .sector_count = partition->size / partition->erase_size, .unit = 4};
    saip_route route = {.form = SAIP_FRAME, .audience = HOST, .path = PATH};
    return saip_outbox_open(&outbox, &agent, &flash, &route);
}

/* The reply's body is the receipt, whatever its status. */
static void post(const uint8_t *frame, int length)
{
    esp_http_client_config_t config = {.host = HOST, .port = PORT, .path = PATH, .method = HTTP_METHOD_POST};
    esp_http_client_handle_t client = esp_http_client_init(&config);
    if (!client) return;
    esp_http_client_set_header(client, "Content-Type", SAIP_FRAME_TYPE);
    char reply[SAIP_MAX_RECEIPT];
    int reply_length = -1;
    if (esp_http_client_open(client, length) == ESP_OK && esp_http_client_write(client, (const char *)frame, length) == length
        && esp_http_client_fetch_headers(client) >= 0) {
        reply_length = esp_http_client_read_response(client, reply, sizeof reply);
    }
    esp_http_client_cleanup(client);
    if (reply_length < 0) {
        ESP_LOGW(TAG, "Cannot reach " HOST);
        return;
    }
    saip_receipt receipt;
    saip_status status = saip_outbox_receive(&outbox, (const uint8_t *)reply, reply_length, &receipt);
    ESP_LOGI(TAG, "%s", status == SAIP_OK || status == SAIP_REJECTED ? receipt.reason : saip_status_text(status));
}

static void take_reading(void)
{
    char reading[48];
    int length = snprintf(reading, sizeof reading, "{\"number\":%lu,\"celsius\":21.5}", (unsigned long)outbox.queued);
    saip_status status = saip_outbox_put(&outbox, (const uint8_t *)reading, length);
    if (status != SAIP_OK) ESP_LOGE(TAG, "%s", saip_status_text(status));
}

void app_main(void)
{
    saip_status status = open_outbox();
    if (status != SAIP_OK) {
        ESP_LOGE(TAG, "%s", saip_status_text(status));
        return;
    }
    ESP_ERROR_CHECK(nvs_flash_init());
    ESP_ERROR_CHECK(esp_netif_init());
    ESP_ERROR_CHECK(esp_event_loop_create_default());
    ESP_ERROR_CHECK(example_connect());

    for (uint32_t read_at = uptime(NULL) - READ_EVERY_MS;; vTaskDelay(pdMS_TO_TICKS(100))) {
        static uint8_t frame[1024];
        saip_next next;
        if (uptime(NULL) - read_at >= READ_EVERY_MS) {
            read_at = uptime(NULL);
            take_reading();
        }
        status = saip_outbox_next(&outbox, frame, sizeof frame, &next);
        if (status == SAIP_OK) post(frame, next.length);
        else if (status != SAIP_WAIT && status != SAIP_EMPTY) ESP_LOGE(TAG, "%s", saip_status_text(status));
    }
}
