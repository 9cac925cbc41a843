/* Finds out how much stack a call used, and what it left there. All is inlined, so that it uses none itself. */
#define PAINT 0xa5c3a5c3u
enum { WATCHED_WORDS = 2048 };

static inline __attribute__((always_inline)) volatile uint32_t *stack_pointer(void)
{
    volatile uint32_t *top;
#if defined(__arm__) || defined(__XTENSA__) || defined(__aarch64__)
    __asm__ volatile("mov %0, sp" : "=r"(top));
#elif defined(__riscv)
    __asm__ volatile("mv %0, sp" : "=r"(top));
#else
    __asm__ volatile("mov %%rsp, %0" : "=r"(top));
#endif
    return top;
}

static inline __attribute__((always_inline)) void paint_stack(volatile uint32_t *top)
{
    for (int i = 1; i <= WATCHED_WORDS; i++) top[-i] = PAINT;
}

static inline __attribute__((always_inline)) void read_stack(measures *m, volatile uint32_t *top)
{
    m->stack_checksum = 0;
    for (int i = 1; i <= WATCHED_WORDS; i++) {
        if (top[-i] != PAINT) m->stack_bytes = 4 * (uint32_t)i;
        m->stack_checksum = (m->stack_checksum ^ top[-i]) * 16777619u + (m->stack_checksum >> 15);
    }
}
