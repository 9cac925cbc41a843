/* The driver on this machine. Under valgrind a secret counts as undefined, so any use of one to branch or to index is reported. */
#include "driver.h"
#include "stack.h"
#include <stdio.h>
#include <stdlib.h>
#include <valgrind/memcheck.h>

int read_input(void *to, size_t length) { return fread(to, 1, length, stdin) == length; }
void write_output(const void *from, size_t length) { fwrite(from, 1, length, stdout); }
void mark_secret(void *data, size_t length) { (void)VALGRIND_MAKE_MEM_UNDEFINED(data, length); }
void mark_public(void *data, size_t length) { (void)VALGRIND_MAKE_MEM_DEFINED(data, length); }
uint8_t *allocate(size_t size) { return (uint8_t *)malloc(size + 1) + 1; }
void release(uint8_t *data) { free(data - 1); }

int measure(measures *m, entry_point *call, uint32_t request, uint8_t *buffer, size_t size, uint8_t *secret)
{
#ifdef WATCH_STACK /* Not under a memory checker, which would object. */
    volatile uint32_t *top = stack_pointer();
    paint_stack(top);
    int result = call(request, buffer, size, secret);
    read_stack(m, top);
    return result;
#else
    (void)m;
    return call(request, buffer, size, secret);
#endif
}

int main(int argc, char **argv)
{
    if (argc != 3 || !freopen(argv[1], "rb", stdin) || !freopen(argv[2], "wb", stdout)) return 2;
    run_driver();
    return 0;
}
