// The state of a heap, and the section in which the slow path touches it.
#pragma once

#include <kmem/cache/cache_layer.hpp>
#include <kmem/cache/cpu_access.hpp>
#include <kmem/check/checker.hpp>
#include <kmem/check/faults.hpp>
#include <kmem/check/quarantine.hpp>
#include <kmem/heap/reclaimer.hpp>
#include <kmem/heap/wait_queue.hpp>

namespace kmem::detail {

/// A `T` that takes no room unless it is wanted.
template <bool Wanted, class T>
struct only_if : T {};
template <class T>
struct only_if<false, T> {};

template <class P, class Options>
struct heap_core : immovable {
  using platform = P;
  using options = Options;
  using checks = checker<P, Options>;
  using slab_type = slab_layer<P, Options, checks>;
  using cache_type = cache_layer<P, Options, slab_type>;
  using order = typename slab_type::order;
  using page_type = page<P::page_size>;

  // A memory tool finds a use after free only until the block is reused.
  static constexpr size_t quarantine_bytes = checks::always_on  ? Options::quarantine_bytes
                                             : checks::possible ? 1 << 20
                                                                : 0;

  cpu_set<P> cpus;
  slab_type slabs;
  cache_type caches{slabs};

  [[no_unique_address]] only_if<Waits<P>, wait_queue<P, Options>> waiters;
  mutex<P> drain_mutex;  // for the caches of stopped CPUs, and to keep regions and pools from going away
  reclaimer_list<P> reclaimers;
  reclaimer_list<P> object_caches;
  // `run_callbacks`, by pointer so that a heap which is never given a callback carries none of its code.
  atomic<void (*)(heap_core&, reclaimer_list<P>&, const request&) noexcept> callback_runner;

  [[no_unique_address]] only_if<Grows<P>, thread_set<P>> in_grow;
  atomic<bool> flushed_since_growth;
  atomic<size_t> reclaimed;  // the frees that reclaimers have made, less their allocations
  trouble run_troubles;

  [[no_unique_address]] quarantine<P, quarantine_bytes> quarantined;
  [[no_unique_address]] only_if<Options::check_context, thread_set<P>> forbidden_to_sleep;
  [[no_unique_address]] only_if<Options::inject_faults, fault_injector> faults;
  atomic<uint32_t> epoch;

  bool in_callback() const noexcept { return reclaimers.callers.depth() != 0 || object_caches.callers.depth() != 0; }

  void count_reclaimed(size_t change) noexcept {
    if (reclaimers.callers.depth() != 0 && hooks<P>::where() != context::interrupt) reclaimed.fetch_add(change);
  }

  void notify_waiters() noexcept {
    if constexpr (Waits<P>) waiters.notify();
  }
};

/// A stay in the slow path: pinned and busy. It must end before anything that may sleep or call out.
template <class Core>
class section : immovable {
  using P = typename Core::platform;

  struct guard : cpu_access<P> {
    using cpu_access<P>::cpu_access;
    bool supplied() const noexcept { return this->supplied_; }
  };

  /// Declared before the guard, so that it acts when the guard is gone.
  struct waker {
    Core& core;
    bool due = false;
    ~waker() {
      if (due) core.notify_waiters();
    }
  };

 public:
  KMEM_NOINLINE explicit section(Core& core) noexcept : waker_{core}, guard_(core.cpus) {
    if (!guard_.may_spin()) return;
    if constexpr (!hooks<P>::solitary) core.slabs.collect_deferred(guard_);
    if (!guard_.stopped()) core.slabs.pages.keep_reserves(guard_);
  }

  KMEM_NOINLINE ~section() { waker_.due = guard_.supplied(); }

  access<P>& rights() noexcept { return guard_; }
  operator access<P>&() noexcept { return guard_; }
  cpu_access<P>* operator->() noexcept { return &guard_; }

  /// Whether freed blocks may be kept from the slabs. Not while a sleeper needs them, and not while the emergency pool
  /// is in use, or its blocks would pass through the caches to ordinary callers.
  bool may_cache() noexcept { return guard_.published() || (!guard_.stopped() && waker_.core.slabs.pages.solvent(0)); }

  /// This CPU's cache, made on first use, or null. Only where `may_cache`.
  cpu_cache* cache() noexcept {
    cpu_state* cpu = guard_.own_cpu();
    if (cpu == nullptr) return nullptr;
    if (guard_.published()) return cpu->cache;
    if (cpu->cache == nullptr) waker_.core.caches.store.create_cache(guard_, *cpu);
    // An unchecked heap has no test for a memory tool in its fast path, so under one it keeps that path shut.
    if (cpu->cache != nullptr && (Core::checks::always_on || !hooks<P>::watched())) guard_.publish();
    return cpu->cache;
  }

 private:
  waker waker_;
  guard guard_;
};

}  // namespace kmem::detail
