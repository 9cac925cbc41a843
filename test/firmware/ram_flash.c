#include "ram_flash.h"

uint32_t random_state = 1;

uint32_t random_below(uint32_t limit)
{
    random_state ^= random_state << 13;
    random_state ^= random_state >> 17;
    random_state ^= random_state << 5;
    return (uint32_t)((uint64_t)random_state * limit >> 32);
}

static uint8_t blank_of(const ram_flash *ram) { return ram->flash.erases_to_zero ? 0 : 0xff; }

static void expect_inside(const ram_flash *ram, uint32_t address, size_t length)
{
    EXPECT(address + length <= ram->flash.sector_size * ram->flash.sector_count);
}

static int read_bytes(void *context, uint32_t address, uint8_t *data, size_t length)
{
    expect_inside(context, address, length);
    memcpy(data, ((ram_flash *)context)->bytes + address, length);
    return 0;
}

static uint8_t left_by_cut(const ram_flash *ram, uint8_t was, uint8_t wanted, size_t i, size_t length)
{
    switch (ram->leaving) {
    case NOTHING: return was;
    case SOME_BITS: return (uint8_t)(was ^ ((was ^ wanted) & random_below(256)));
    case FIRST_HALF: return i < length / 2 ? wanted : was;
    case NOISE: return (uint8_t)random_below(256);
    case ECC_ERROR: return 0x55;
    default: return wanted;
    }
}

/* `data` is NULL for an erase. */
static int change(ram_flash *ram, uint32_t address, const uint8_t *data, size_t length)
{
    int is_cut = ++ram->operations == ram->cut_at;
    expect_inside(ram, address, length);
    for (size_t i = 0; i < length; i++) {
        uint8_t *byte = &ram->bytes[address + i], wanted = data ? data[i] : blank_of(ram);
        if (data) EXPECT(!ram->is_programmed[address + i] && *byte == blank_of(ram));
        *byte = is_cut ? left_by_cut(ram, *byte, wanted, i, length) : wanted;
    }
    int is_blank = 1;
    for (size_t i = 0; i < length; i++) is_blank &= ram->bytes[address + i] == blank_of(ram);
    /* A sector whose erase was cut short must be erased again, however it looks. A program that changed no bit has used nothing up. */
    if (!is_cut || ram->leaving != NOTHING) memset(ram->is_programmed + address, data ? !is_cut || !is_blank : is_cut && ram->leaving != EVERYTHING, length);
    if (is_cut && !ram->only_fails) longjmp(ram->power_cut, 1);
    return is_cut;
}

static int program_bytes(void *context, uint32_t address, const uint8_t *data, size_t length)
{
    ram_flash *ram = context;
    EXPECT(length && address % ram->flash.unit == 0 && length % ram->flash.unit == 0 && (uintptr_t)data % 4 == 0);
    return change(ram, address, data, length);
}

static int erase_sector(void *context, uint32_t address)
{
    ram_flash *ram = context;
    EXPECT(address % ram->flash.sector_size == 0);
    ram->erases[address / ram->flash.sector_size]++;
    return change(ram, address, 0, ram->flash.sector_size);
}

void ram_flash_start(ram_flash *ram, uint32_t sector_size, uint32_t sector_count, uint32_t unit, int erases_to_zero)
{
    saip_flash flash = {read_bytes, program_bytes, erase_sector, ram, sector_size, sector_count, unit, erases_to_zero};
    size_t size = sector_size * sector_count;
    EXPECT(size <= MOST_BYTES && sector_count <= MOST_SECTORS);
    ram->flash = flash;
    memset(ram->bytes, blank_of(ram), size);
    memset(ram->is_programmed, 0, size);
    memset(ram->erases, 0, sizeof ram->erases);
    ram->operations = ram->cut_at = ram->only_fails = 0;
}
