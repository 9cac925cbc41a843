/* The command line defines `flash` and `ram`. The stack starts 512 KB into the RAM. */
SECTIONS
{
    .text flash : { KEEP(*(.vectors)) *(.entry) *(.text*) *(.rodata*) *(.data.rel*) *(.got*) }
    .bss ram : { *(.data*) *(.bss*) }
    stack_top = ram + 512K;
}
