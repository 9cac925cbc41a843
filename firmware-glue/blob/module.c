/* The start of the blob. */
#include "module.h"

#ifdef __arm__
__attribute__((section(".start")))
#endif
int saip_module_call(uint32_t request, uint8_t *buffer, size_t size, uint8_t *secret)
{
    uint32_t operation = request & 0xff;
    size_t room = request >> 8;
    if (operation == SAIP_LOG) return saip_module_log(buffer, room, buffer + room, size - room, secret);
    if (operation != SAIP_REQUEST && operation != SAIP_RECEIPT) return saip_call(request, buffer, size, secret);
    return saip_module_request(operation == SAIP_RECEIPT, buffer, room, buffer + room, size - room, secret);
}
