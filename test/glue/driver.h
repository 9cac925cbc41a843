/* What a machine gives the test driver: host.c here, core.c on an emulated core. */
#include "../../firmware-glue/blob/entry.h"

typedef int entry_point(uint32_t request, uint8_t *buffer, size_t size, uint8_t *secret);

/* The committed blob if the machine has loaded it, and otherwise the sources that are linked in. */
#ifdef BLOB_ADDRESS
#define BLOB_ENTRY ((entry_point *)(BLOB_ADDRESS | 1))
#else
#define BLOB_ENTRY saip_call
#endif

/* Filled in by `measure`, as far as the machine can tell. */
typedef struct {
    uint32_t stack_bytes, stack_checksum;
} measures;

int read_input(void *to, size_t length); /* 0 at the end */
void write_output(const void *from, size_t length);
int measure(measures *m, entry_point *call, uint32_t request, uint8_t *buffer, size_t size, uint8_t *secret);
void mark_secret(void *data, size_t length);
void mark_public(void *data, size_t length);
uint8_t *allocate(size_t size); /* at an odd address; a memory checker sees where it ends */
void release(uint8_t *data);

void run_driver(void);
