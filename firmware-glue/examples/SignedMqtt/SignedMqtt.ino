/*
 * Publishes a signed reading once a minute, and sends it again until the collector's receipt comes.
 * It waits in RAM, so a reset loses it. PubSubClient keeps its default buffer of 256 bytes.
 * It is for a board with WiFi.h and EEPROM.h, such as an ESP32 or a Pico W. An Uno is too small.
 *
 * First put the board's identity in this sketch's folder. That file holds its private key.
 *
 *     saip firmware --dir device --receiver KEY --out saip_device.c
 */
#include <EEPROM.h>
#include <PubSubClient.h>
#include <WiFi.h>
#include <saip.h>

const char WIFI_NAME[] = "your network";
const char WIFI_PASSWORD[] = "its password";
const char BROKER[] = "broker.acme.example"; // in lower case, since it is also the audience
const uint16_t BROKER_PORT = 1883;
const char TOPIC[] = "telemetry/submit";
const uint32_t READ_EVERY_MS = 60000, RETRY_MS = 10000;

WiFiClient network;
PubSubClient mqtt(network);
saip_agent agent;
saip_request request;
saip_attempt attempt;
char reading[32];
bool isWaiting; // for the reading's receipt
uint32_t readAt, triedAt;

uint32_t uptime(void *) { return millis(); }

void fillRandom(void *, uint8_t *bytes, size_t length)
{
    while (length--) bytes[length] = random(256);
}

// On many boards random() gives the same numbers after every reset. This count keeps keys and message ids from repeating.
uint32_t countBoot()
{
    uint32_t count = 0;
#ifdef __AVR__
    EEPROM.put(0, EEPROM.get(0, count) + 1);
#else
    EEPROM.begin(sizeof count);
    EEPROM.put(0, EEPROM.get(0, count) + 1);
    EEPROM.commit();
#endif
    return count;
}

void report(saip_status status) { Serial.println(saip_status_text(status)); }

void onReceipt(char *, uint8_t *payload, unsigned int length)
{
    if (!isWaiting || !request.message) return; // until this reading is signed, `attempt` is the last one's
    saip_receipt receipt;
    saip_status status = saip_read_receipt(&agent, &attempt, payload, length, &receipt);
    if (status != SAIP_OK && status != SAIP_REJECTED) return report(status);
    Serial.println(receipt.reason);
    isWaiting = status != SAIP_OK;
    // The first attempt after a reset is signed in 1970. Its receipt has just set the clock.
    if (!strcmp(receipt.reason, "stale") && receipt.time - attempt.ts > 60) triedAt = millis() - RETRY_MS;
}

bool connectBroker()
{
    // A receipt and its topic fit PubSubClient's buffer if the id has at most 77 characters.
    char topic[sizeof SAIP_RECEIPT_TOPIC + 77] = SAIP_RECEIPT_TOPIC;
    if (strlen(saip_device.id) > 77) {
        Serial.println(F("The id is too long for PubSubClient's buffer"));
        return false;
    }
    if (mqtt.connect(saip_device.id) && mqtt.subscribe(strcat(topic, saip_device.id))) return true;
    Serial.println(F("Cannot reach the broker"));
    return false;
}

void sendReading()
{
    static uint8_t frame[448];
    size_t length;
    saip_status status = saip_sign_request(&agent, &request, &attempt, frame, sizeof frame, &length);
    if (status != SAIP_OK) return report(status);
    request.message = attempt.message; // so that the collector knows a repeat
    // Unlike publish(), these do not copy the frame into PubSubClient's buffer, which it may not fit.
    bool isSent = mqtt.beginPublish(TOPIC, length, false) && mqtt.write(frame, length) == length && mqtt.endPublish();
    if (!isSent) network.stop();
}

void takeReading()
{
    request.body_length = snprintf(reading, sizeof reading, "{\"level\":%d}", (int)analogRead(A0));
    request.message = NULL;
    isWaiting = true;
    readAt = millis();
    triedAt = readAt - RETRY_MS;
}

void setup()
{
    Serial.begin(115200);
    saip_config config = {};
    config.identity = &saip_device;
    config.milliseconds = uptime;
    config.random = fillRandom;
    config.boot_count = countBoot();
    saip_status status = saip_agent_init(&agent, &config);
    if (status != SAIP_OK) report(status);
    request.route.audience = BROKER;
    request.route.topic = TOPIC;
    request.body = (const uint8_t *)reading;

    WiFi.begin(WIFI_NAME, WIFI_PASSWORD);
    mqtt.setServer(BROKER, BROKER_PORT);
    mqtt.setCallback(onReceipt);
    takeReading();
}

void loop()
{
    mqtt.loop();
    if (!isWaiting && millis() - readAt >= READ_EVERY_MS) takeReading();
    if (isWaiting && millis() - triedAt >= RETRY_MS && WiFi.status() == WL_CONNECTED) {
        if (mqtt.connected() || connectBroker()) sendReading();
        triedAt = millis();
    }
}
