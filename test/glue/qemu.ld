SECTIONS
{
    .text 0 : { KEEP(*(.vectors)) *(.entry) *(.text*) *(.rodata*) *(.data.rel*) }
    .bss 0x20000000 : { *(.data*) *(.bss*) }
}
