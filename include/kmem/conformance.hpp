// Checks a port from inside its own kernel. docs/porting.md describes the rig and each check.
#pragma once

#include <kmem/conformance/cpu_checks.hpp>
#include <kmem/conformance/heap_checks.hpp>
#include <kmem/conformance/loan_checks.hpp>
#include <kmem/conformance/lock_order.hpp>
#include <kmem/conformance/memory_checks.hpp>
#include <kmem/conformance/thread_checks.hpp>
#include <kmem/conformance/zone_checks.hpp>

namespace kmem {

struct conformance_result {
  unsigned passed = 0;
  unsigned failed = 0;
  unsigned skipped = 0;  ///< The port or the rig lacks a hook that these need, or an earlier check failed.
};

/// Tests each hook of the heap's platform against its contract, then the heap on top of them, and prints a line for
/// each check. Call it from a thread that may sleep, on a heap that can supply 256 KiB and that only its reaper uses.
/// It leaves the heap with no limit.
template <ConformanceRig Rig, class Heap>
conformance_result check_conformance(Heap& heap) noexcept {
  using P = typename Heap::platform;
  using threads = detail::conformance::thread_checks<P, Rig>;
  using cpus = detail::conformance::cpu_checks<P, Rig>;
  using loans = detail::conformance::loan_checks<P, Rig>;
  using memory = detail::conformance::memory_checks<P>;
  using blocks = detail::conformance::heap_checks<Heap, Rig>;
  using zones = detail::conformance::zone_checks<Heap, Rig>;

  conformance_result result;
  const auto check = [&](const char* name, auto body) {
    // Each check relies on those before it, and could hang or corrupt memory without them.
    const detail::conformance::verdict v = result.failed == 0 ? body() : detail::conformance::skip("after a failure");
    ++(v.skipped ? result.skipped : v.cause != nullptr ? result.failed : result.passed);
    detail::line<P> text;
    text.add("%s %s", v.skipped ? "skip" : v.cause != nullptr ? "FAIL" : "ok  ", name);
    if (v.cause != nullptr) text.add(": %s", v.cause);
    Rig::print(text.text());
  };

  check("vsnprintf and describe keep to their buffers", memory::text);
  check("now advances", threads::clock);
  check("wait returns for a changed word, and at its timeout", threads::wait);
  check("wake reaches every waiter", threads::wake);
  check("wake works from an interrupt", threads::wake_from_interrupt);
  check("cpu and thread tell callers apart", threads::identity);
  check("context tells threads from interrupts", threads::contexts);
  check("disable_interrupts masks, and nests", cpus::masking);
  check("a pinned thread has its CPU to itself", cpus::pinning);
  check("pin and disable_interrupts nest in each other", cpus::pinning_with_masking);
  check("lock excludes", threads::locking);
  check("fence_cpus orders the other CPUs", cpus::fencing);
  check("try_fence_cpus fences or declines, in any context", cpus::trying_to_fence);
  check("grow supplies what it promises", memory::growing);
  check("release takes small loans in any context", loans::releasing);
  check("node follows the CPU", zones::nodes);
  check("peek copies", memory::peeking);

  const size_t before = (heap.reap(), heap.held());
  check("capacity bounds what grow supplies", zones::capacity);  // a port may learn it on the heap's first use
  check("blocks are aligned and apart", [&] { return blocks::shapes(heap); });
  check("physical_address follows the pages", [&] { return blocks::addresses(heap); });
  check("each zone supplies its own memory", [&] { return zones::zones(heap); });
  check("a driver's lock may be held around a call",
        [&] { return detail::conformance::lock_order<P, Rig>([&] { detail::conformance::take_every_lock(heap); }); });
  check("threads free each other's blocks", [&] { return blocks::sharing(heap); });
  check("interrupts allocate during churn", [&] { return blocks::interrupts(heap); });
  check("a full heap refuses, and recovers", [&] { return blocks::refusal(heap); });
  check("a sleeper gets the block that another thread frees", [&] { return blocks::sleeping(heap); });
  check("a reap gets everything back", [&] { return blocks::reaping(heap, before); });
  return result;
}

}  // namespace kmem
