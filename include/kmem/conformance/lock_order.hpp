// The order between a driver's lock and the locks that the heap and its hooks take.
#pragma once

#include <kmem/conformance/workload.hpp>
#include <kmem/platform/pin.hpp>

namespace kmem::detail::conformance {

/// Stands for a driver's spin lock that its interrupt takes too. Unlike a real one it lets the handler give up, which
/// undoes a deadlock.
template <class P>
class driver_lock {
 public:
  /// For one thread at a time.
  template <class Work>
  void hold_during(Work work) noexcept {
    const slow_path_pin<P> pinned;
    holder_.store(here());
    turn_.fetch_add(1);
    work();
    turn_.fetch_add(1);
  }

  /// Spins until the present holder lets go. False if it never does.
  bool outlast_holder() noexcept {
    const slow_path_pin<P> pinned;
    const uint32_t turn = turn_.load();
    // A real holder would have masked this interrupt on its own CPU, which a port that only pins cannot.
    if (turn % 2 == 0 || holder_.load() == here()) return true;
    const deadline<P> limit(patience / 2);
    // There may be no clock, or one that this very interrupt advances.
    uint64_t last = hooks<P>::now();
    for (uint32_t spins = 0; turn_.load() == turn; ++spins) {
      if (spins == 1U << 26 || limit.expired()) return turn_.load() != turn;
      if (const uint64_t time = hooks<P>::now(); time != last) last = time, spins = 0;
      dawdle(100);
      hooks<P>::relax();
    }
    return true;
  }

 private:
  static uintptr_t here() noexcept { return NumbersCpus<P> ? hooks<P>::cpu() : hooks<P>::thread(); }

  atomic<uint32_t> turn_;  // odd while it is held
  atomic<uintptr_t> holder_;
};

/// Passes by the caches, so that each call takes a lock: that of a slab, and that of the pages.
template <class Heap>
void take_every_lock(Heap& heap) noexcept {
  const auto borrow = [&](size_t size) {
    if (const block b = heap.allocate({size}, without_sleep, {.cold = true})) heap.deallocate_any(b.data);
  };
  borrow(64);
  borrow(20 << 10);
}

/// One CPU makes the `call` under the driver's lock. The other is interrupted inside the same call, by a handler that
/// wants that lock. They change places often, since the rig's interrupts may come on only one.
template <class P, class Rig, class Call>
verdict lock_order(Call call) noexcept {
  if constexpr (RunsThreads<Rig> && Interrupts<Rig>) {
    if (Rig::cpus() < 2) return skip("needs two CPUs");
    driver_lock<P> lock;
    atomic<uint32_t> calls;
    findings found;
    const auto handler = [&] {
      calls.fetch_add(1);
      if (!found.clean()) return;
      found.expect(lock.outlast_holder(), "deadlock: a call under the lock waited for a CPU whose interrupt wanted it");
    };
    atomic<unsigned> holder;  // only the thread that it names changes it
    const deadline<P> limit(patience / 2);
    const auto work = [&](unsigned index) {
      for (uint32_t seen = 0; seen < 512 && found.clean() && !limit.expired(); seen = calls.load()) {
        if (holder.load() != index) {
          call();
          continue;
        }
        lock.hold_during(call);
        holder.store(seen / 32 % 2);
      }
    };
    interrupted<Rig>(handler, [&] { together<Rig>(2, work); });
    found.expect(calls.load() != 0, "the rig's interrupts never came");
    return found.result();
  }
  return skip("needs a rig with threads and interrupts");
}

}  // namespace kmem::detail::conformance
