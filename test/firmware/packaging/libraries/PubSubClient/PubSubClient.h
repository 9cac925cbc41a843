// A stand-in for PubSubClient, with only what the example uses, and a buffer that takes as much RAM. See WiFi.h.
#pragma once
#include <WiFi.h>

class PubSubClient {
    uint8_t buffer[256];
    void (*callback)(char *, uint8_t *, unsigned int);

  public:
    explicit PubSubClient(WiFiClient &) {}
    void setServer(const char *host, uint16_t) { Serial.print(host); }
    void setCallback(void (*given)(char *, uint8_t *, unsigned int)) { callback = given; }
    bool connect(const char *id) { return Serial.print(id); }
    bool connected() { return Serial.available(); }
    bool subscribe(const char *topic) { return Serial.print(topic); }
    bool beginPublish(const char *topic, unsigned int, bool) { return Serial.print(topic); }
    size_t write(const uint8_t *bytes, size_t length) { return Serial.write(bytes, length); }
    int endPublish() { return Serial.available(); }
    void loop() { callback(NULL, buffer, Serial.readBytes(buffer, sizeof buffer)); }
};
