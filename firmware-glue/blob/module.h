/* What the Espruino modules ask of the blob, beyond entry.h. They are of one release with it, so this may change. */
#ifndef SAIP_MODULE_H
#define SAIP_MODULE_H

#include "entry.h"

/* targets/espruino/glue.ts has the same numbers. */
enum { SAIP_REQUEST = 7, SAIP_RECEIPT, SAIP_LOG };

/* As saip_call, to which it leaves the other operations. */
int saip_module_call(uint32_t request, uint8_t *buffer, size_t size, uint8_t *secret);

/* Each gets the room for its result, its input, and `secret`. It returns the result's length, or -1 for bad input. */
int saip_module_request(int is_receipt, uint8_t *out, size_t room, const uint8_t *input, size_t length, uint8_t *state);
int saip_module_log(uint8_t *out, size_t room, const uint8_t *input, size_t length, const uint8_t *area);

#endif
