/*
 * A plugin for QEMU (API version 1). The guest marks a stretch by calling start_mark before it and
 * end_mark after. Each stretch adds a line to the file `trace`: its count of instructions, and a checksum of
 * where it ran. With `memory=on`, every address that it read or wrote goes into the checksum too.
 * With `profile=on`, the file `profile` gets a function's name and a count, for each block of code that ran.
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Debian does not ship qemu-plugin.h. */
typedef void on_access(unsigned thread, uint32_t info, uint64_t address, void *data);
void qemu_plugin_register_vcpu_tb_trans_cb(uint64_t id, void (*translated)(uint64_t, void *));
void qemu_plugin_register_vcpu_tb_exec_cb(void *block, void (*ran)(unsigned, void *), int flags, void *data);
void qemu_plugin_register_vcpu_mem_cb(void *instruction, on_access *accessed, int flags, int kinds, void *data);
void qemu_plugin_register_atexit_cb(uint64_t id, void (*ended)(uint64_t, void *), void *data);
size_t qemu_plugin_tb_n_insns(const void *block);
uint64_t qemu_plugin_tb_vaddr(const void *block);
void *qemu_plugin_tb_get_insn(const void *block, size_t index);
const char *qemu_plugin_insn_symbol(const void *instruction);
enum { READS_AND_WRITES = 3 };

typedef struct block {
    uint64_t address, length, total;
    const char *function;
    struct block *next;
} block;

int qemu_plugin_version = 1;
static int with_memory, with_profile, inside;
static uint64_t count, checksum;
static block *blocks;
static FILE *trace;

static void mix(uint64_t address) { checksum = (checksum ^ address) * 0x100000001b3 + (checksum >> 32); }

static void accessed(unsigned thread, uint32_t info, uint64_t address, void *data) { mix(address); }

static void ran(unsigned thread, void *data)
{
    block *b = data;
    count += b->length;
    if (inside) b->total += b->length;
    mix(b->address);
}

static void started(unsigned thread, void *data) { count = checksum = 0, inside = 1; }

static void stopped(unsigned thread, void *data)
{
    if (inside) fprintf(trace, "%" PRIu64 " %" PRIx64 "\n", count, checksum);
    inside = 0;
}

static void translated(uint64_t id, void *code)
{
    block *b = malloc(sizeof *b);
    const char *function = qemu_plugin_insn_symbol(qemu_plugin_tb_get_insn(code, 0));
    *b = (block){qemu_plugin_tb_vaddr(code), qemu_plugin_tb_n_insns(code), 0, function ? function : "?", blocks};
    blocks = b;
    int starts = !strcmp(b->function, "start_mark"), stops = !strcmp(b->function, "end_mark");
    qemu_plugin_register_vcpu_tb_exec_cb(code, starts ? started : stops ? stopped : ran, 0, b);
    for (size_t i = 0; with_memory && i < b->length; i++) {
        qemu_plugin_register_vcpu_mem_cb(qemu_plugin_tb_get_insn(code, i), accessed, 0, READS_AND_WRITES, NULL);
    }
}

static void ended(uint64_t id, void *data)
{
    fclose(trace);
    if (!with_profile) return;
    FILE *file = fopen("profile", "w");
    if (!file) abort();
    for (block *b = blocks; b; b = b->next) {
        if (b->total) fprintf(file, "%s %" PRIu64 "\n", b->function, b->total);
    }
    fclose(file);
}

int qemu_plugin_install(uint64_t id, const void *info, int argc, char **argv)
{
    for (int i = 0; i < argc; i++) {
        with_memory |= !strcmp(argv[i], "memory=on");
        with_profile |= !strcmp(argv[i], "profile=on");
    }
    trace = fopen("trace", "w");
    qemu_plugin_register_vcpu_tb_trans_cb(id, translated);
    qemu_plugin_register_atexit_cb(id, ended, NULL);
    return !trace;
}
