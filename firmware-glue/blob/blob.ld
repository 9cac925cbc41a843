/* Code and constants only, with the entry point at offset 0. It runs at any multiple of 4. */
ENTRY(saip_module_call)
SECTIONS
{
    .text 0 : { KEEP(*(.start)) *(.entry) *(.text*) *(.rodata*) }
    .unwanted : { *(.data*) *(.bss*) *(COMMON) *(.got*) }
    /DISCARD/ : { *(.ARM.exidx*) *(.comment) }
}
ASSERT(SIZEOF(.unwanted) == 0, "The blob must have no writable data and no table of addresses")
