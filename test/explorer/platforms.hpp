// Ports of the heap to the simulated machine. Each takes a different way through the core.
#pragma once

#include <kmem/platform/options.hpp>

#include "backing.hpp"
#include "failure.hpp"
#include "machine.hpp"

namespace explorer {

struct options : kmem::default_options {
  static constexpr size_t region_buckets = 1;  // every lookup passes other regions, wherever they lie
};

struct checked_options : kmem::checked_options {
  static constexpr size_t region_buckets = 1;
  static constexpr size_t quarantine_bytes = 4096;
};

namespace ability {

struct basics {
  using heap_options = options;
  static constexpr size_t page_size = backing::page_size;

  static void relax() noexcept { machine::relax(); }
  static void wait(const uint32_t* word, uint32_t seen, uint64_t time) noexcept { machine::wait(word, seen, time); }
  static void wake(const uint32_t* word) noexcept { machine::wake(word); }
  static uintptr_t thread() noexcept { return machine::thread(); }
  static void log(const char* message) noexcept { fail("warning: %s", message); }
  [[noreturn]] static void fatal(const char* message) noexcept { fail("panic: %s", message); }
};

struct pins {
  static void pin() noexcept { machine::pin(false); }
  static void unpin() noexcept { machine::unpin(false); }
};

struct masks {
  static bool disable_interrupts() noexcept {
    machine::pin(true);
    return true;
  }
  static void restore_interrupts(bool) noexcept { machine::unpin(true); }
};

struct smp {
  static constexpr unsigned max_cpus = machine::max_cpus;
  static unsigned cpu() noexcept { return machine::cpu(); }
};

struct fences : basics, pins, smp {
  static void fence_cpus() noexcept { machine::fence_cpus(); }
};

struct grows {
  static kmem::block grow(const kmem::growth& g) noexcept { return backing::grow(g); }
  static void release(void* p, size_t bytes) noexcept { backing::release(p, bytes); }
  static bool discard(void* p, size_t bytes) noexcept { return backing::discard(p, bytes); }
};

}  // namespace ability

struct fenced : ability::fences {
  static constexpr const char* name = "fenced";
};

struct unfenced : ability::basics, ability::pins, ability::smp {
  static constexpr const char* name = "unfenced";
};

struct masked : ability::basics, ability::masks, ability::smp {
  static constexpr const char* name = "masked";
};

struct single : ability::basics, ability::pins {
  static constexpr const char* name = "single";
};

struct solitary : ability::basics, ability::masks {
  static constexpr const char* name = "solitary";
};

struct growing : ability::fences, ability::grows {
  static constexpr const char* name = "growing";
};

/// The only one with a clock, since a waiter's timer hides a lost wake-up.
struct timed : ability::fences, ability::grows {
  static constexpr const char* name = "timed";
  static uint64_t now() noexcept { return machine::now(); }
};

struct checked : ability::fences {
  using heap_options = checked_options;
  static constexpr const char* name = "checked";
  static kmem::context context() noexcept {
    return machine::in_interrupt() ? kmem::context::interrupt : kmem::context::thread;
  }
};

}  // namespace explorer
