/*
 * The operations of field.c in Thumb-2, for cores with UMAAL. As there, each works out its top word first.
 *
 * Each statement saves the registers that it borrows, so it suits any frame pointer and any level of
 * optimisation. None touches r9, which some platforms reserve. None is inlined, since the compiler misjudges
 * the size of one that repeats its lines.
 */
#include "saip_arithmetic.h"

#if SAIP_FIELD_IN_ASSEMBLY

/* Runs `code` with its three arguments in r0, r1 and r2. */
#define RUN(code, first, second, third)                      \
    register uint32_t r0 __asm__("r0") = (uint32_t)(first);  \
    register uint32_t r1 __asm__("r1") = (uint32_t)(second); \
    register uint32_t r2 __asm__("r2") = (uint32_t)(third);  \
    __asm__ volatile("push {r4-r8, r10, r11, lr}\n" code     \
                     "pop {r4-r8, r10, r11, lr}\n"           \
                     : "+r"(r0), "+r"(r1), "+r"(r2)          \
                     :                                       \
                     : "r3", "r12", "cc", "memory")

/* high:low = a * b + low + high */
#define UMAAL(low, high, a, b) "umaal " #low ", " #high ", " #a ", " #b "\n"

/* With the top word's 33rd bit in the carry flag: `over` becomes its bits from 255 up, and `top` twice the rest. */
#define SPLIT_TOP(top, over)                \
    "mov " #over ", #0\n"                   \
    "adc " #over ", " #over ", #0\n"        \
    "adds " #top ", " #top ", " #top "\n"   \
    "adc " #over ", " #over ", " #over "\n"

SAIP_NOINLINE void saip_fe_add(saip_fe r, const saip_fe a, const saip_fe b)
{
    RUN("ldm r1, {r3-r8, r10, r11}\n"
        "ldr r1, [r2, #28]\n"
        "adds r11, r11, r1\n"
        SPLIT_TOP(r11, lr)
        "movs r1, #19\n"
        "mul lr, lr, r1\n" /* the carry */
        "movs r1, #1\n"
        "ldr r12, [r2]\n" UMAAL(r3, lr, r12, r1)
        "str r3, [r0]\n"
        "ldrd r3, r12, [r2, #4]\n" UMAAL(r4, lr, r3, r1) UMAAL(r5, lr, r12, r1)
        "ldrd r3, r12, [r2, #12]\n" UMAAL(r6, lr, r3, r1) UMAAL(r7, lr, r12, r1)
        "ldrd r3, r12, [r2, #20]\n" UMAAL(r8, lr, r3, r1) UMAAL(r10, lr, r12, r1)
        "add r11, lr, r11, lsr #1\n"
        "adds r0, #4\n"
        "stm r0, {r4-r8, r10, r11}\n",
        r, a, b);
}

/* a - b + 2p, where 2p is 2^32 - 2 in the top word, and 2 * 2^224 - 38 under it. */
SAIP_NOINLINE void saip_fe_sub(saip_fe r, const saip_fe a, const saip_fe b)
{
    RUN("ldm r1, {r3-r8, r10, r11}\n"
        "ldm r2!, {r1, r12, lr}\n"
        "subs r3, r3, r1\n" "sbcs r4, r4, r12\n" "sbcs r5, r5, lr\n"
        "ldm r2!, {r1, r12, lr}\n"
        "sbcs r6, r6, r1\n" "sbcs r7, r7, r12\n" "sbcs r8, r8, lr\n"
        "ldm r2, {r1, r12}\n"
        "sbcs r10, r10, r1\n"
        "sbc lr, lr, lr\n" /* -1 after a borrow */
        "mvn r1, #1\n"
        "sub r1, r1, r12\n"
        "adds r11, r11, r1\n"
        SPLIT_TOP(r11, r2)
        "add r11, lr, r11, lsr #1\n"
        "subs r2, #2\n"
        "movs r1, #19\n"
        "mul r2, r2, r1\n" /* from -38 to 19 */
        "asrs r1, r2, #31\n"
        "adds r3, r3, r2\n" "adcs r4, r4, r1\n" "adcs r5, r5, r1\n" "adcs r6, r6, r1\n"
        "adcs r7, r7, r1\n" "adcs r8, r8, r1\n" "adcs r10, r10, r1\n" "adc r11, r11, r1\n"
        "add r11, r11, #2\n"
        "stm r0, {r3-r8, r10, r11}\n",
        r, a, b);
}

/* w0..w3 and the carry c above them += the four words in r10, r11, r12 and lr, times `factor`. c also enters at w0. */
#define ROW(factor, w0, w1, w2, w3, c) \
    UMAAL(w0, c, r10, factor) UMAAL(w1, c, r11, factor) UMAAL(w2, c, r12, factor) UMAAL(w3, c, lr, factor)

/* The rows of the two words of b at byte `at`. They finish w0 and w1. */
#define TWO_ROWS(at, w0, w1, w2, w3, c0, c1) \
    "ldrd r0, r1, [r2, #" #at "]\n" ROW(r0, w0, w1, w2, w3, c0) ROW(r1, w1, w2, w3, c0, c1)

#define CLEAR(x, y) "movs " #x ", #0\n" "movs " #y ", #0\n"

/* Two words of the product, which lies on the stack. */
#define GET(x, y, word) "ldrd " #x ", " #y ", [sp, #4 * " #word "]\n"
#define PUT(x, y, word) "strd " #x ", " #y ", [sp, #4 * " #word "]\n"

/*
 * r = low half + 38 * high half, for a product whose words 0 to 9 are on the stack, and 10 to 15 in r3 to r8.
 * The stack has 12 words for it, and then the address of r, and one more word. All are dropped.
 */
#define REDUCE                                                                          \
    "mov lr, #38\n"                                                                     \
    "ldr r12, [sp, #4 * 7]\n"                                                           \
    "movs r2, #0\n"                                                                     \
    "umlal r12, r2, r8, lr\n"                                                           \
    "adds r12, r12, r12\n"                                                              \
    "adcs r2, r2, r2\n"                                                                 \
    "movs r0, #19\n"                                                                    \
    "muls r2, r0, r2\n" /* the carry */                                                 \
    "ldr r8, [sp, #4 * 12]\n"                                                           \
    GET(r10, r11, 8)                                                                    \
    "pop {r0, r1}\n" UMAAL(r0, r2, r10, lr) UMAAL(r1, r2, r11, lr)                      \
    "pop {r10, r11}\n" UMAAL(r10, r2, r3, lr) UMAAL(r11, r2, r4, lr)                    \
    "pop {r3, r4}\n" UMAAL(r3, r2, r5, lr) UMAAL(r4, r2, r6, lr)                        \
    "ldr r5, [sp], #4 * 8\n" UMAAL(r5, r2, r7, lr)                                      \
    "add r6, r2, r12, lsr #1\n"                                                         \
    "stm r8!, {r0, r1, r10, r11}\n"                                                     \
    "stm r8, {r3-r6}\n"

SAIP_NOINLINE void saip_fe_mul(saip_fe r, const saip_fe a, const saip_fe b)
{
    RUN("push {r0, r1}\n"
        "sub sp, #4 * 12\n"

        /* The low half of a, times b. */
        "ldm r1, {r10-r12, lr}\n"
        CLEAR(r3, r4) CLEAR(r5, r6)
        CLEAR(r7, r8) TWO_ROWS(0, r3, r4, r5, r6, r7, r8) PUT(r3, r4, 0)
        CLEAR(r3, r4) TWO_ROWS(8, r5, r6, r7, r8, r3, r4) PUT(r5, r6, 2)
        CLEAR(r5, r6) TWO_ROWS(16, r7, r8, r3, r4, r5, r6) PUT(r7, r8, 4)
        CLEAR(r7, r8) TWO_ROWS(24, r3, r4, r5, r6, r7, r8) PUT(r3, r4, 6)
        PUT(r5, r6, 8) PUT(r7, r8, 10)

        /* The high half, with words 4 to 11 of that entering as carries. */
        "ldr r1, [sp, #4 * 13]\n"
        "adds r1, #16\n"
        "ldm r1, {r10-r12, lr}\n"
        CLEAR(r3, r4) CLEAR(r5, r6)
        GET(r7, r8, 4) TWO_ROWS(0, r3, r4, r5, r6, r7, r8) PUT(r3, r4, 4)
        GET(r3, r4, 6) TWO_ROWS(8, r5, r6, r7, r8, r3, r4) PUT(r5, r6, 6)
        GET(r5, r6, 8) TWO_ROWS(16, r7, r8, r3, r4, r5, r6) PUT(r7, r8, 8)
        GET(r7, r8, 10) TWO_ROWS(24, r3, r4, r5, r6, r7, r8)
        REDUCE,
        r, a, b);
}

/* SEL picks by the four GE flags, which UADD8 sets where a byte's sum carries, and USUB8 where it does not borrow. */
#define TAKE(to, from) "sel " #to ", " #from ", " #to "\n"

/* Each of the 8 entries, up to the index, replaces the one before. */
SAIP_NOINLINE void saip_fe_look_up(saip_fe r, const uint32_t *table, uint32_t index)
{
    RUN("push {r0}\n"
        "ldm r1!, {r3-r8, r10, r11}\n"
        "orr r2, r2, r2, lsl #8\n"
        "orr r2, r2, r2, lsl #16\n" /* the index in each byte */
        ".irp entry, 1, 2, 3, 4, 5, 6, 7\n"
        "mov r0, #0x01010101 * \\entry\n"
        "usub8 r0, r2, r0\n"
        "ldm r1!, {r0, r12, lr}\n" TAKE(r3, r0) TAKE(r4, r12) TAKE(r5, lr)
        "ldm r1!, {r0, r12, lr}\n" TAKE(r6, r0) TAKE(r7, r12) TAKE(r8, lr)
        "ldm r1!, {r0, r12}\n" TAKE(r10, r0) TAKE(r11, r12)
        ".endr\n"
        "pop {r0}\n"
        "stm r0, {r3-r8, r10, r11}\n",
        r, table, index);
}

#define SWAP_FOUR                                                                          \
    "ldm r0, {r2-r5}\n"                                                                    \
    "ldm r1, {r6-r8, r10}\n"                                                               \
    "sel r11, r8, r4\n" "sel r12, r10, r5\n" TAKE(r8, r4) TAKE(r10, r5)                    \
    "sel r4, r6, r2\n" "sel r5, r7, r3\n" TAKE(r6, r2) TAKE(r7, r3)                        \
    "stm r0!, {r4, r5, r11, r12}\n"                                                        \
    "stm r1!, {r6-r8, r10}\n"

SAIP_NOINLINE void saip_fe_swap_if(saip_fe a, saip_fe b, uint32_t bit)
{
    RUN("negs r2, r2\n" "uadd8 r2, r2, r2\n" SWAP_FOUR SWAP_FOUR, a, b, bit);
}

#endif
