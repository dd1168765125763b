// Getting memory back out of the caches. Objects with a destructor go only as far as their queue.
#pragma once

#include <kmem/cache/sweep.hpp>

namespace kmem::detail {

/// Finishes the frees that could not have their lock. Returns whether there were any.
template <class Core, class P = typename Core::platform>
bool collect_deferred([[maybe_unused]] Core& core, [[maybe_unused]] bool may_wait) noexcept {
  bool any = false;
  if constexpr (!hooks<P>::solitary) {
    // Bounded, since other CPUs may be adding as fast as this one takes.
    for (size_t steps = core.supply.held() * 32 + 64; steps != 0 && core.has_deferred(); --steps) {
      any = true;
      if (!insist_if(may_wait, core, [&](access& a) { core.collect_some_deferred(a); })) break;
    }
  }
  return any;
}

/// Legal in any context.
template <class Core>
KMEM_NOINLINE void flush_own_cache(Core& core) noexcept {
  step_through_own_cache(core, bin_sweep(core, sweep_depth::empty));
}

template <class Core, class P = typename Core::platform>
KMEM_NOINLINE void sweep_depots([[maybe_unused]] Core& core, [[maybe_unused]] sweep_depth depth,
                                [[maybe_unused]] bool may_wait) noexcept {
  if constexpr (hooks<P>::borrows) core.caches.store.free_spares(section(core).rights());
  if constexpr (has_depots<P>) {
    for (unsigned home = 0; home < homes<P>::count; ++home) {
      for (unsigned number = 1; number < first_object_bin; ++number) {
        sweep_depot(core, core.caches.stock_of(number, home), depth, may_wait);
      }
    }
    core.objects.sweep_depots(core, depth, may_wait);
  }
}

/// Empties the depots and the quarantine.
template <class Core>
KMEM_NOINLINE void flush_shared_caches(Core& core, bool may_wait) noexcept {
  core.quarantined.flush(core, may_wait);
  sweep_depots(core, sweep_depth::empty, may_wait);
}

/// Empties the caches of other CPUs, as far as the deadline lets it. Returns whether it interrupted them.
template <class Core>
KMEM_NOINLINE bool flush_other_caches(Core& core, uint64_t deadline) noexcept {
  return step_through_caches(core, deadline, [](cpu_state&) { return true; }, bin_sweep(core, sweep_depth::empty));
}

/// Empties every cache. Under pressure, they stay empty. The caller may sleep.
template <class Core, class P = typename Core::platform>
KMEM_NOINLINE void drain(Core& core, uint64_t deadline = forever) noexcept {
  flush_own_cache(core);
  if constexpr (hooks<P>::multiprocessor) {
    core.cpus.await_sections(deadline);  // one may be making a cache, or filling a depot without one
    flush_other_caches(core, deadline);
  }
  flush_shared_caches(core, true);
  collect_deferred(core, true);
}

/// One round of ageing. A CPU that has made no call since the last round loses its cache. The others are not
/// interrupted: each is sent to the slow path, and ages its own.
template <class Core>
KMEM_NOINLINE void age_caches(Core& core, sweep_depth depth, bool may_sleep) noexcept {
  if (core.is_ageing.exchange(true)) return;
  core.last_round_was_tick.store(depth == sweep_depth::age);
  core.caches.budget.begin_round();
  constexpr uint64_t long_past = 1;  // may fence as a sleeper does, and yet waits for nobody
  const auto is_idle = [](cpu_state& cpu) { return cpu.visited.load(); };
  step_through_caches(core, may_sleep ? long_past : at_once, is_idle, bin_sweep(core, sweep_depth::empty));
  core.cpus.for_each([](cpu_state& cpu) {
    if (cpu.cache.load() == nullptr) return;
    cpu.visited.store(true);
    cpu.active.store(&no_cache);
  });
  sweep_depots(core, depth, false);
  core.is_ageing.store(false);
}

}  // namespace kmem::detail
