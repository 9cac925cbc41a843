/* Start and files on RISC-V and Xtensa, under QEMU's user mode, by Linux's system calls. */
#include "driver.h"

#ifdef __riscv
enum { EXIT = 93, READ = 63, WRITE = 64, OPEN_AT = 56 };
#else
enum { EXIT = 118, READ = 12, WRITE = 13, OPEN_AT = 288 };
#endif
enum { THIS_FOLDER = -100, CREATE = 0101 };

static long ask_linux(long number, long a, long b, long c, long d)
{
#ifdef __riscv
    register long result __asm__("a0") = a, a1 __asm__("a1") = b, a2 __asm__("a2") = c, a3 __asm__("a3") = d;
    register long a7 __asm__("a7") = number;
    __asm__ volatile("ecall" : "+r"(result) : "r"(a1), "r"(a2), "r"(a3), "r"(a7) : "memory");
#else
    register long result __asm__("a2") = number, a6 __asm__("a6") = a, a3 __asm__("a3") = b;
    register long a4 __asm__("a4") = c, a5 __asm__("a5") = d;
    __asm__ volatile("syscall" : "+r"(result) : "r"(a6), "r"(a3), "r"(a4), "r"(a5) : "memory");
#endif
    return result;
}

static long input, output;

int read_input(void *to, size_t length) { return ask_linux(READ, input, (long)to, (long)length, 0) == (long)length; }
void write_output(const void *from, size_t length) { ask_linux(WRITE, output, (long)from, (long)length, 0); }

void _start(void)
{
    input = ask_linux(OPEN_AT, THIS_FOLDER, (long)"in", 0, 0);
    output = ask_linux(OPEN_AT, THIS_FOLDER, (long)"out", CREATE, 0600);
    run_driver();
    ask_linux(EXIT, 0, 0, 0, 0);
}
