version: "0.1.0"
description: "Signed requests, receipts and an outbox in raw flash, for a device whose public key is in DNS."
license: "MIT"
files:
  exclude:
    - "blob/**/*"
    - "zephyr/**/*"
    - "examples/SignedMqtt/**/*"
    - "examples/zephyr-uart/**/*"
