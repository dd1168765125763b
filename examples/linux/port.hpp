// The port to Linux 6.12 on x86-64. docs/porting.md gives the contract of each hook.
#pragma once

#include <kmem/kmem.hpp>

#include "reaper.h"
#include "shim.h"

struct linux_port {
  static constexpr size_t page_size = SHIM_PAGE_SIZE;
  [[noreturn]] static void fatal(const char* message) noexcept { shim_panic(message); }

  // The fast path calls these three, so they are what smp_processor_id, preempt_disable and preempt_enable expand to.
  static constexpr unsigned max_cpus = SHIM_MAX_CPUS;

  static unsigned cpu() noexcept {
    unsigned number = 0;
    asm volatile("movl %%gs:pcpu_hot+%c1, %0" : "=r"(number) : "i"(SHIM_CPU_NUMBER_OFFSET));
    return number;
  }

  static void pin() noexcept { asm volatile("incl %%gs:pcpu_hot+%c0" : : "i"(SHIM_PREEMPT_COUNT_OFFSET) : "memory"); }

  static void unpin() noexcept {
    bool switch_is_due = false;
    asm volatile("decl %%gs:pcpu_hot+%c1" : "=@ccz"(switch_is_due) : "i"(SHIM_PREEMPT_COUNT_OFFSET) : "memory");
    if (switch_is_due) [[unlikely]] {
      asm volatile("call __SCT__preempt_schedule" ::: "memory");  // it preserves every register
    }
  }

  // The slow path masks while it holds a lock.
  static unsigned long disable_interrupts() noexcept { return shim_disable_interrupts(); }
  static void restore_interrupts(unsigned long flags) noexcept { shim_restore_interrupts(flags); }

  static void fence_cpus() noexcept { shim_fence_cpus(); }

  /// Any other caller may hold a lock for which a CPU spins with interrupts off, and that CPU would never answer.
  static bool try_fence_cpus() noexcept {
    if (!shim_may_sleep()) return false;
    shim_fence_cpus();
    return true;
  }

  static void relax() noexcept { __builtin_ia32_pause(); }

  static uint64_t now() noexcept { return shim_now(); }
  static void wait(const uint32_t* word, uint32_t seen, uint64_t timeout) noexcept { shim_wait(word, seen, timeout); }
  static void wake(const uint32_t* word) noexcept { shim_wake(word); }
  static uintptr_t thread() noexcept { return shim_task(); }

  static kmem::context context() noexcept {
    if (!shim_in_task()) return kmem::context::interrupt;
    return shim_may_sleep() ? kmem::context::thread : kmem::context::atomic;
  }

  static void wake_reaper() noexcept { reaper_wake(); }

  static constexpr bool small_loans = true;

  static kmem::block grow(const kmem::growth& g) noexcept {
    const size_t size = (g.minimum + page_size - 1) / page_size * page_size;
    return {shim_borrow(size, g.may_sleep, g.allow_io, g.allow_file_system), size};
  }
  static void release(void* memory, size_t size) noexcept { shim_give_back(memory, size); }
  static size_t capacity(unsigned) noexcept { return shim_ram_bytes; }
  static uint64_t physical_address(const void* p) noexcept { return shim_physical_address(p); }

  static void log(const char* line) noexcept { shim_warn(line); }
  static void describe(const void* site, char* buffer, size_t size) noexcept { shim_describe(site, buffer, size); }
  static int vsnprintf(char* buffer, size_t size, const char* format, va_list arguments) noexcept {
    return shim_vsnprintf(buffer, size, format, arguments);
  }
};
