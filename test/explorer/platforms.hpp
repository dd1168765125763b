// Ports of the heap to the simulated machine. Each takes a different way through the core, and each hook checks that it
// is called as docs/porting.md says.
#pragma once

#include <kmem/platform/options.hpp>
#include <kmem/support/atomic.hpp>

#include "backing.hpp"
#include "failure.hpp"
#include "machine.hpp"

namespace explorer {

struct checked_options : kmem::checked_options {
  static constexpr size_t region_buckets = 1;
  static constexpr size_t quarantine_bytes = 4096;
};

struct options : kmem::default_options {
  static constexpr size_t region_buckets = 1;  // every lookup passes other regions, wherever they lie
};

namespace ability {

struct basics {
  using heap_options = options;
  static constexpr size_t page_size = backing::page_size;

  static constexpr unsigned max_spins = 32;  // each turn lets the others run

  static void relax() noexcept { machine::relax(); }
  static void log(const char* message) noexcept { fail("warning: %s", message); }
  [[noreturn]] static void fatal(const char* message) noexcept { fail("panic: %s", message); }
};

struct sleeps : basics {
  static void wait(const uint32_t* word, uint32_t seen, uint64_t timeout) noexcept {
    if (timeout != kmem::forever) fail("broken contract: wait gets a timeout on a port with no clock");
    machine::wait(word, seen, timeout);
  }
  static void wake(const uint32_t* word) noexcept { machine::wake(word); }
  static uintptr_t thread() noexcept { return machine::thread(); }
};

struct pins {
  static void pin() noexcept { machine::pin(); }
  static void unpin() noexcept { machine::unpin(); }
};

struct masks {
  static unsigned disable_interrupts() noexcept { return is_only_a_pin() ? (machine::pin(), 0) : machine::mask(); }
  static void restore_interrupts(unsigned state) noexcept {
    is_only_a_pin() ? machine::unpin() : machine::unmask(state);
  }

 private:
  static bool is_only_a_pin() noexcept {
#ifdef KMEM_PLANTED
    return planted("unmasked-locks");
#else
    return false;
#endif
  }
};

struct smp {
  static constexpr unsigned max_cpus = 3;
  static unsigned cpu() noexcept {
    machine::require_pinned("the cpu hook");
    return machine::cpu();
  }
};

struct fences : sleeps, pins, smp {
  static void fence_cpus() noexcept { machine::fence_cpus(); }
  static bool try_fence_cpus() noexcept { return machine::try_fence_cpus(); }
};

struct grows {
  static kmem::block grow(const kmem::growth& g) noexcept { return backing::grow(g); }
  static void release(void* p, size_t bytes) noexcept { backing::release(p, bytes); }
  static bool discard(void* p, size_t bytes) noexcept { return backing::discard(p, bytes); }
};

struct knows_context {
  static kmem::context context() noexcept {
    if (machine::in_interrupt()) return kmem::context::interrupt;
    return machine::pinned() ? kmem::context::atomic : kmem::context::thread;
  }
};

template <bool NeedsMask>
class own_lock {
 public:
  bool try_lock() noexcept {
    check_context();
    return !held_.exchange(true);
  }
  void lock() noexcept {
    while (!try_lock()) machine::relax();
  }
  void unlock() noexcept {
    check_context();
    if (!held_.template load<kmem::detail::relaxed>()) fail("broken contract: a lock is unlocked that is not held");
    held_.template store<kmem::detail::release>(false);
  }

 private:
  static void check_context() noexcept {
    machine::require_pinned("the port's lock");
    if (NeedsMask && !machine::masked()) fail("broken contract: a lock is held with interrupts on");
  }

  kmem::detail::atomic<bool> held_;
};

}  // namespace ability

struct fenced : ability::fences {
  static constexpr const char* name = "fenced";
};

struct unfenced : ability::sleeps, ability::pins, ability::smp {
  static constexpr const char* name = "unfenced";
};

struct masked : ability::sleeps, ability::masks, ability::smp {
  static constexpr const char* name = "masked";
};

struct both : ability::fences, ability::masks, ability::knows_context {
  static constexpr const char* name = "both";
};

struct single : ability::sleeps, ability::pins {
  static constexpr const char* name = "single";
};

struct solitary : ability::sleeps, ability::masks {
  static constexpr const char* name = "solitary";
};

/// With no `thread`, the heap has only `cpu` to tell its callers apart.
struct sleepless : ability::basics, ability::masks, ability::smp, ability::grows {
  static constexpr const char* name = "sleepless";
};

struct growing : ability::fences, ability::grows {
  static constexpr const char* name = "growing";
};

/// Most have no clock, since a waiter's timer hides a lost wake-up.
struct timed : growing {
  static constexpr const char* name = "timed";
  static uint64_t now() noexcept { return machine::now(); }
  static void wait(const uint32_t* word, uint32_t seen, uint64_t time) noexcept { machine::wait(word, seen, time); }
};

/// As in a process. No thread shares a CPU, so a pin keeps nobody off, and its holder may be stalled like any other.
struct preempted : timed {
  static constexpr const char* name = "preempted";
  static constexpr unsigned max_cpus = 6;
  static constexpr bool cpu_for_each_thread = true;
};

/// Each slab and large block is a loan of its own, which goes back from wherever it is freed.
struct lending : ability::fences, ability::masks {
  static constexpr const char* name = "lending";
  static constexpr bool small_loans = true;
  static kmem::block grow(const kmem::growth& g) noexcept { return backing::grow(g); }
  static void release(void* p, size_t bytes) noexcept { backing::release_anywhere(p, bytes); }
};

struct checked : ability::fences, ability::knows_context {
  using heap_options = checked_options;
  static constexpr const char* name = "checked";
};

struct dma : ability::fences {
  static constexpr const char* name = "dma";
  using lock = ability::own_lock<false>;
  static constexpr kmem::zone zones[] = {{}, {.kind = kmem::zone_kind::dma, .highest = UINT32_MAX}};
  static uint64_t physical_address(const void* p) noexcept { return backing::physical_address(p); }
};

struct numa : ability::fences, ability::masks {
  static constexpr const char* name = "numa";
  using lock = ability::own_lock<true>;
  static constexpr kmem::zone zones[] = {{}, {.node = 1}};
  static unsigned node() noexcept {
    machine::require_unpinned("the node hook");
    return machine::cpu() % 2;
  }
};

}  // namespace explorer
