SECTIONS
{
    .text 0 : { KEEP(*(.vectors)) *(.text*) *(.rodata*) }
    .data : { *(.data*) }
    .bss 0x20000000 : { bss_start = .; *(.bss*) bss_end = .; }
    stack_top = 0x20008000;
}
ASSERT(SIZEOF(.data) == 0, "Nothing here copies .data to RAM. Make it const, or set it in main.")
