# The ways into the kernel. Register tp points at the running thread, which starts with its saved registers.

        .equ SAVED_PC, 0                        # in the place of register 0
        .equ INTERRUPT_STACK, 32 * 8

        .section .text.boot, "ax"

# From the firmware, on every hart. The first gets its id in a0 and the device tree in a1. The others take nothing from
# the firmware: OpenSBI 1.1 may let one go before it has stored the address and the argument that it was given.
        .globl boot
boot:
        la      t0, booted
        amoswap.d.aqrl t0, t0, (t0)
        bnez    t0, boot_other
        la      t0, bss_start
        la      t1, image_end
1:      sd      zero, (t0)
        addi    t0, t0, 8
        bltu    t0, t1, 1b
        la      sp, boot_stack_top
        tail    start_kernel

boot_other:
        ld      sp, next_cpu_stack
        tail    start_other_cpu

        .macro  each_register operation
        .irp    n, 1,2,3,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31
        \operation x\n, \n * 8(tp)
        .endr
        .endm

# Saves the thread, calls on_trap on the CPU's interrupt stack, and resumes the thread that it returns.
        .balign 4
        .globl trap_entry
trap_entry:
        each_register sd
        csrr    t0, sepc
        sd      t0, SAVED_PC(tp)
        ld      sp, INTERRUPT_STACK(tp)
        call    on_trap
        mv      tp, a0
        ld      t0, SAVED_PC(tp)
        csrw    sepc, t0
        each_register ld
        sret

        .data
        .balign 8
booted: .dword  0

        .bss
        .balign 16
        .space  16384
boot_stack_top:
