/* Memory and measures on an emulated core, with no library at all. board.c or linux.c does the rest. */
#include "driver.h"
#include "stack.h"

static uint32_t heap[1 << 16];
static size_t used;

void mark_secret(void *data, size_t length) { (void)data, (void)length; }
void mark_public(void *data, size_t length) { (void)data, (void)length; }
void release(uint8_t *data) { used = (size_t)(data - 1 - (uint8_t *)heap); }

uint8_t *allocate(size_t size)
{
    uint8_t *data = (uint8_t *)heap + used + 1;
    used += (size + 4) & ~3u;
    return data;
}

/* trace.c knows these by their names. */
__attribute__((noipa)) void start_mark(void) {}
__attribute__((noipa)) void end_mark(void) {}

int measure(measures *m, entry_point *call, uint32_t request, uint8_t *buffer, size_t size, uint8_t *secret)
{
    volatile uint32_t *top = stack_pointer();
    paint_stack(top);
    start_mark();
    int result = call(request, buffer, size, secret);
    end_mark();
    read_stack(m, top);
    return result;
}
