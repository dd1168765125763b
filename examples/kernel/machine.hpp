// QEMU's RISC-V `virt` machine, as a kernel in supervisor mode sees it.
#pragma once

#include <stdint.h>

namespace machine {

inline constexpr unsigned long interrupts_on = 1 << 1;                                 // in sstatus
inline constexpr unsigned long software_interrupt = 1 << 1, timer_interrupt = 1 << 5;  // in sie and sip

inline unsigned long disable_interrupts() {
  unsigned long status = 0;
  asm volatile("csrrc %0, sstatus, %1" : "=r"(status) : "r"(interrupts_on) : "memory");
  return status & interrupts_on;
}

inline void restore_interrupts(unsigned long state) { asm volatile("csrs sstatus, %0" : : "r"(state) : "memory"); }

inline bool interrupts_enabled() {
  unsigned long status = 0;
  asm volatile("csrr %0, sstatus" : "=r"(status));
  return (status & interrupts_on) != 0;
}

void set_clock_rate(uint64_t hertz);

/// Nanoseconds.
uint64_t now();

void interrupt_after(uint64_t nanoseconds);
void interrupt_hart(unsigned long hart);
bool start_hart(unsigned long hart, void (*entry)());

/// Adds the end of the line.
[[gnu::format(printf, 1, 2)]] void print(const char* format, ...);

/// QEMU exits with this status.
[[noreturn]] void power_off(unsigned status);
[[noreturn]] void panic(const char* message);

}  // namespace machine
