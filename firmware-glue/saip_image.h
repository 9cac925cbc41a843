/* An identity as bytes. docs/c-agent.md has the format, and src/provision/firmware.ts writes it too. */
#ifndef SAIP_IMAGE_H
#define SAIP_IMAGE_H

#define SAIP_IMAGE_MAGIC "SAIP"

enum { SAIP_IMAGE_VERSION = 1, SAIP_IMAGE_CHECK = 8 };

/* Where each part lies. After the receivers come the id and the record, each with a NUL, and then the check. */
enum {
    SAIP_AT_VERSION = 4,
    SAIP_AT_HAS_SEED = 5,
    SAIP_AT_RECEIVER_COUNT = 6,
    SAIP_AT_LENGTH = 8,
    SAIP_AT_SECRET = 12,
    SAIP_AT_SEED = 44,
    SAIP_AT_RECEIVERS = 76
};

#endif
