#include "machine.hpp"

#include <kmem/support/format.hpp>

namespace machine {
namespace {

constexpr uintptr_t serial_port = 0x10000000, power_switch = 0x100000;

// Extensions of the Supervisor Binary Interface.
constexpr unsigned long timer = 0x54494d45, ipi = 0x735049, hart_state = 0x48534d;

uint64_t nanoseconds_per_tick = 1;

/// Calls function 0 of an extension, which is all that this kernel needs of each.
bool call_firmware(unsigned long extension, unsigned long first, unsigned long second = 0) {
  register unsigned long a0 asm("a0") = first;
  register unsigned long a1 asm("a1") = second;
  register unsigned long a6 asm("a6") = 0;
  register unsigned long a7 asm("a7") = extension;
  asm volatile("ecall" : "+r"(a0), "+r"(a1) : "r"(a6), "r"(a7) : "memory");
  return a0 == 0;
}

uint64_t ticks() {
  uint64_t count = 0;
  asm volatile("rdtime %0" : "=r"(count));
  return count;
}

void put(char c) {
  auto* port = reinterpret_cast<volatile char*>(serial_port);
  constexpr int line_status = 5, can_send = 0x20;
  while ((port[line_status] & can_send) == 0) continue;
  port[0] = c;
}

}  // namespace

void set_clock_rate(uint64_t hertz) { nanoseconds_per_tick = 1000000000 / hertz; }
uint64_t now() { return ticks() * nanoseconds_per_tick; }

void interrupt_after(uint64_t nanoseconds) { call_firmware(timer, ticks() + nanoseconds / nanoseconds_per_tick); }
void interrupt_hart(unsigned long hart) { call_firmware(ipi, 1, hart); }

bool start_hart(unsigned long hart, void (*entry)()) {
  return call_firmware(hart_state, hart, reinterpret_cast<uintptr_t>(entry));
}

void print(const char* format, ...) {
  char text[256];
  va_list arguments;
  va_start(arguments, format);
  kmem::detail::format_text(text, sizeof text, format, arguments);
  va_end(arguments);
  for (const char* c = text; *c != '\0'; ++c) put(*c);
  put('\n');
}

void power_off(unsigned status) {
  *reinterpret_cast<volatile uint32_t*>(power_switch) = status == 0 ? 0x5555 : status << 16 | 0x3333;
  for (;;) asm volatile("wfi");
}

void panic(const char* message) {
  disable_interrupts();
  print("panic: %s", message);
  power_off(2);
}

}  // namespace machine
