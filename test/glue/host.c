/* The driver on this machine. Under valgrind a secret counts as undefined, so any use of one to branch or to index is reported. */
#include "driver.h"
#include <stdio.h>
#include <stdlib.h>
#include <valgrind/memcheck.h>

int read_input(void *to, size_t length) { return fread(to, 1, length, stdin) == length; }
void write_output(const void *from, size_t length) { fwrite(from, 1, length, stdout); }
void mark_secret(void *data, size_t length) { (void)VALGRIND_MAKE_MEM_UNDEFINED(data, length); }
void mark_public(void *data, size_t length) { (void)VALGRIND_MAKE_MEM_DEFINED(data, length); }
uint8_t *allocate(size_t size) { return (uint8_t *)malloc(size + 1) + 1; }
void release(uint8_t *data) { free(data - 1); }

int measure(measures *m, uint32_t request, uint8_t *buffer, size_t size, uint8_t *secret)
{
    (void)m;
    return saip_call(request, buffer, size, secret);
}

int main(int argc, char **argv)
{
    if (argc != 3 || !freopen(argv[1], "rb", stdin) || !freopen(argv[2], "wb", stdout)) return 2;
    run_driver();
    return 0;
}
