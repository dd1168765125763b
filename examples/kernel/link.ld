ENTRY(boot)

SECTIONS {
  . = 0x80200000; /* where the firmware jumps to */
  image_start = .;
  .text : { *(.text.boot) *(.text .text.*) }
  .rodata : { *(.rodata .rodata.* .srodata .srodata.*) }
  .data : { *(.data .data.* .sdata .sdata.*) }
  .bss : ALIGN(16) {
    bss_start = .;
    *(.sbss .sbss.* .bss .bss.*)
    . = ALIGN(16);
  }
  image_end = .;

  /* Nothing here would run them. */
  .init_array : { *(.init_array .init_array.*) }
  ASSERT(SIZEOF(.init_array) == 0, "the kernel has a static constructor")
}
