// The port: all that kmem knows of this kernel. docs/porting.md gives the contract of each hook.
#pragma once

#include <kmem/kmem.hpp>

#include "machine.hpp"
#include "reaper.hpp"
#include "scheduler.hpp"

/// Enough for one CPU.
struct minimal_port {
  static constexpr size_t page_size = 4096;
  static unsigned long disable_interrupts() noexcept { return machine::disable_interrupts(); }
  static void restore_interrupts(unsigned long state) noexcept { machine::restore_interrupts(state); }
  [[noreturn]] static void fatal(const char* message) noexcept { machine::panic(message); }
};

/// For several CPUs and a scheduler. The fast path only pins, and interrupts are off while the heap holds a lock.
struct smp_port : minimal_port {
  static constexpr unsigned max_cpus = scheduler::max_cpus;
  static unsigned cpu() noexcept { return scheduler::self().cpu; }
  static void pin() noexcept { scheduler::pin(); }
  static void unpin() noexcept { scheduler::unpin(); }
  static void fence_cpus() noexcept { scheduler::fence_cpus(); }

  /// Any other caller may hold a lock for which a CPU spins with interrupts off, and that CPU would never answer.
  static bool try_fence_cpus() noexcept {
    if (!scheduler::may_sleep()) return false;
    scheduler::fence_cpus();
    return true;
  }

  /// A zone for each node, under its number. On a machine with one node the second stays empty.
  static constexpr kmem::zone zones[] = {{.node = 0}, {.node = 1}};
  static unsigned node() noexcept { return scheduler::node_of(cpu()); }

  static void wake_reaper() noexcept { reaper::wake(); }

  static void wait(const uint32_t* word, uint32_t seen, uint64_t timeout) noexcept {
    scheduler::wait(word, seen, timeout);
  }
  static void wake(const uint32_t* word) noexcept { scheduler::wake(word); }

  static uint64_t now() noexcept { return machine::now(); }
  static uintptr_t thread() noexcept { return reinterpret_cast<uintptr_t>(&scheduler::self()); }
  static void log(const char* line) noexcept { machine::print("%s", line); }

  static kmem::context context() noexcept {
    if (scheduler::in_interrupt()) return kmem::context::interrupt;
    return scheduler::may_sleep() ? kmem::context::thread : kmem::context::atomic;
  }
};

inline constinit kmem::heap<smp_port> heap;
