// A stand-in for a board's WiFi library, with only what the example uses. It goes through the serial port, so that
// the optimiser cannot tell what it will answer and drop the code that is being built.
#pragma once
#include <Arduino.h>

enum { WL_CONNECTED = 3 };

struct WiFiClient {
    void stop() { Serial.flush(); }
};

static struct {
    void begin(const char *name, const char *) { Serial.print(name); }
    int status() { return Serial.read(); }
} WiFi;
