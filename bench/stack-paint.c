/* For E.nativeCall. With 0 it paints the stack below it, and returns where that starts. Given that, it returns how much has been used since. */
#include <stdint.h>

enum { WORDS = 4096, PAINT = 0x5a3c5a3c };

uint32_t measure(volatile uint32_t *top)
{
    uint32_t used = 0;
    int is_painting = !top;
    if (is_painting) __asm__ volatile("mov %0, sp" : "=r"(top));
    for (uint32_t i = 1; i <= WORDS; i++) {
        if (is_painting) *(top - i) = PAINT;
        else if (*(top - i) != PAINT) used = 4 * i;
    }
    return is_painting ? (uint32_t)top : used;
}
