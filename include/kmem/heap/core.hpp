// The state of a heap, and the two ways from the fast path to the layers: a miss, and a free.
#pragma once

#include <kmem/check/checked_blocks.hpp>
#include <kmem/check/faults.hpp>
#include <kmem/check/quarantine.hpp>
#include <kmem/object/registry.hpp>
#include <kmem/pressure/admission.hpp>
#include <kmem/pressure/scopes.hpp>
#include <kmem/pressure/shortage.hpp>

namespace kmem::detail {

template <class P, class Options>
struct heap_core : immovable {
  using platform = P;
  using options = Options;
  using checks = checker<P, Options>;
  using supply_type = page_supply<P, Options>;
  using slab_type = slab_layer<P, Options, supply_type, checks>;
  using wish = block_request<P>;

  // A memory tool finds a use after free only until the block is reused.
  static constexpr size_t quarantine_bytes = checks::always_on  ? Options::quarantine_bytes
                                             : checks::possible ? 1 << 20
                                                                : 0;

  static constexpr request terms_of_a_free{.up_to = effort::flush, .may_fail = true};

  cpu_set<P> cpus;
  page_layer<P, Options> pages;
  supply_type supply{pages};
  slab_type slabs{pages, supply};
  cache_layer<P, Options, slab_type, supply_type> caches{slabs, pages, supply};
  object_registry<heap_core> objects;

  walkers<P> readers;
  [[no_unique_address]] only_if<HasCpuStorage<P>, suspension> suspended;

  [[no_unique_address]] only_if<Waits<P>, wait_queue<heap_core>> waiters;
  [[no_unique_address]] only_if<Grows<P>, growth_state<P>> growth;
  [[no_unique_address]] only_if<Grows<P> || Releases<P>, mutex<P>> releasing;
  reclaimer_list<heap_core> reclaimers;
  reclaim_bans<P> bans;
  detail::reaper<heap_core> reaper;
  raid_limiter raids;
  atomic<uint32_t> discarding;           // runs that are away
  atomic<bool> discards_are_in_the_way;  // of a request, so the reaper leaves the rest for later
  atomic<bool> discard_has_stalled;      // a wait for it ran out, and none has begun since
  atomic<bool> is_ageing;
  atomic<bool> last_round_was_tick;
  trouble run_troubles;
  mutex<P> counting;  // for a census

  [[no_unique_address]] quarantine<P, quarantine_bytes, checks::always_on ? 4 : 1> quarantined;
  [[no_unique_address]] only_if<Options::check_context, thread_set<P, activity::no_sleep_scope>> forbidden_to_sleep;
  [[no_unique_address]] only_if<Options::inject_faults, fault_injector> faults;
  atomic<uint32_t> epoch;  // of leak reports

  // Allocation, with no checks. On a checked heap these blocks are the slots. The result's size is all that one holds.

  /// The fast path, for a block of any bin. It finds nothing under a memory tool.
  KMEM_WARM block take_cached(layout shape) noexcept {
    const unsigned number = bin_for<P::page_size>(shape);
    void* p = cpus.take(number_key{number});
    return p != nullptr ? block{p, size_in_bin<P::page_size>(number)} : block{};
  }

  KMEM_WARM block allocate_raw(layout shape, size_t asked, const request& terms) noexcept {
    if (const block b = take_cached(shape)) return b;
    return allocate_missed(shape, asked, terms, homes<P>::here());
  }

  /// From the caches of `home`, from its zone, and then from the other homes.
  KMEM_WARM block allocate_missed(layout shape, size_t asked, const request& terms, unsigned home) noexcept {
    if (const block b = allocate_nearby(shape, terms, home); KMEM_LIKELY(b)) return b;
    wish wishes[homes<P>::count];
    for (unsigned i = 0; i < homes<P>::count; ++i) {
      wishes[i] = slabs.request_for(shape, homes<P>::zone((home + i) % homes<P>::count));
    }
    return acquire(wishes, homes<P>::count, asked, terms);
  }

  /// One section's worth: the CPU's cache, the depot, the slabs and a good fit. The CPU is on `home`, or just was.
  KMEM_NOINLINE block allocate_nearby(layout shape, const request& terms, unsigned home) noexcept {
    wish w = slabs.request_for(shape, homes<P>::zone(home));
    void* p = nullptr;
    bool is_astray = false;
    {
      section s(*this, &terms);
      if (KMEM_UNLIKELY(has_deferred())) collect_some_deferred(s);
      w.pages.roomy = terms.will_grow && w.pool == nullptr;
      if (!s.may_cache(home)) return {};
      const unsigned number = w.pages.roomy ? 0 : w.pool != nullptr ? w.pool->bin : w.bin;
      cpu_cache* cache = number != 0 ? s.cache(home) : nullptr;
      if (w.pool != nullptr && KMEM_UNLIKELY(w.pool->is_healing())) {
        caches.shed(s, cache, caches.stock_of(number, home));
        slabs.allocate(s, w, &p, 1);
      } else if (number == 0 || caches.passes_by(cache, number, home)) {
        slabs.allocate(s, w, &p, 1);
      } else {
        p = caches.allocate(s, cache, caches.stock_of(number, home), &w);
      }
      is_astray = s.caches_other_than(home);
    }
    if (KMEM_UNLIKELY(is_astray)) flush_own_cache(*this);
    return {p, w.block_size(), w.known_zero};
  }

  KMEM_NOINLINE block acquire(wish* wishes, unsigned count, size_t asked, const request& terms) noexcept {
    return shortage(*this, wishes, count, asked, terms).run();
  }

  // Freeing, with no checks but those that the slabs make.

  KMEM_NOINLINE void deallocate_missed(void* p, layout shape) noexcept {
    if constexpr (homes<P>::several) return deallocate_by_address(p, shape);
    section s(*this, &terms_of_a_free);
    if (KMEM_UNLIKELY(has_deferred())) collect_some_deferred(s);
    deallocate_in(s, p, bin_for<P::page_size>(shape), 0, true, shape);
  }

  /// With no `shape`, the block may be an object.
  KMEM_NOINLINE void deallocate_by_address(void* p, layout shape = {}) noexcept {
    const unsigned here = homes<P>::here();
    void* owner = nullptr;
    {
      section s(*this, &terms_of_a_free);
      if (KMEM_UNLIKELY(has_deferred())) collect_some_deferred(s);
      const auto found = pages.find(p);
      owner = found.is_slab ? slabs.pool_of(found.head)->owner : nullptr;
      if (owner == nullptr || shape.size != 0) return deallocate_found(s, p, found, here, shape);
    }
    objects.all.load()->free(*this, owner, p, {"deallocate"});
  }

  /// By what its descriptor says.
  KMEM_WARM void deallocate_found(section<heap_core>& s, void* p) noexcept {
    deallocate_found(s, p, pages.find(p), homes<P>::several ? no_home : 0, {});
  }

  void deallocate_uncached(access& a, void* p, layout shape = {}) noexcept {
    slabs.deallocate(a, p, shape);
    reclaimers.count(1);
  }

  // For the layers.

  /// Whether a zone's freed blocks may be kept from the slabs. Not while a request is short of them, and not while the
  /// emergency pool is in use, or its blocks would pass through the caches to ordinary callers.
  KMEM_NOINLINE bool may_cache(unsigned zone) const noexcept {
    if constexpr (HasCpuStorage<P>) {
      if (suspended.is_on()) return false;
    }
    return !supply.is_pressed(zone) && supply.emergency_pool_is_whole(zone);
  }

  /// An unchecked heap has no test for a memory tool in its fast path, so under one it keeps that path shut.
  bool opens_fast_path([[maybe_unused]] const request* terms) const noexcept {
    // Only an allocation can start the reaper, so where one is wanted, frees leave the next allocation a way here.
    if constexpr (StartsReaper<P>) {
      if (terms == &terms_of_a_free && KMEM_UNLIKELY(P::reaper_is_wanting()) && reaper.is_needed(*this)) return false;
    }
    if constexpr (HasCpuStorage<P>) {
      if (!P::cpu_storage::can_be_fenced()) return false;
    }
    return checks::always_on || !hooks<P>::watched();
  }

  bool in_callback() const noexcept { return reclaimers.callers.has_caller() || objects.callers.has_caller(); }

  KMEM_WARM void notify_waiters() noexcept {
    if constexpr (Waits<P>) waiters.notify();
  }

  KMEM_WARM bool has_deferred() const noexcept {
    bool any = slabs.has_deferred();
    for (unsigned zone = 0; zone < hooks<P>::zone_count; ++zone) any = any || pages.zone(zone).has_deferred();
    return any;
  }

  KMEM_NOINLINE void collect_some_deferred(access& a) noexcept {
    if (a.mode() != lock_mode::wait) return a.note_balk();
    slabs.collect_deferred(a);
    for (unsigned zone = 0; zone < hooks<P>::zone_count && !a.balked(); ++zone) pages.zone(zone).collect_deferred(a);
  }

  void collect_all_deferred() noexcept { collect_deferred(*this, true); }

  /// Does what a section left for when the CPU is let go. The chores are only for one that named its `terms`.
  KMEM_NOINLINE void settle(unsigned work, const request* terms) noexcept {
    if ((work & due::wake_waiters) != 0) notify_waiters();
    if ((work & due::run_destructors) != 0) reaper.report_queued_destructors();
    if ((work & due::wake_reaper) != 0) reaper.consider(*this, terms);
    for (unsigned zone = 0; TakesSmallLoans<P> && (work & due::return_loans) != 0 && zone < hooks<P>::zone_count;
         ++zone) {
      return_loans(*this, zone, SIZE_MAX, false);
    }
    if (terms == nullptr) return;
    const bool may_sleep = terms->may_sleep() && !hooks<P>::in_atomic_context();
    if ((work & due::check_resident) != 0) bound_resident(*this, may_sleep);
    if constexpr (hooks<P>::borrows) {
      if ((work & due::feed_caches) != 0) feed_caches(*this, *terms);
    }
    if ((work & due::age_all_caches) != 0 && terms->up_to != effort::at_hand)
      age_caches(*this, sweep_depth::share_out, may_sleep);
    if ((work & due::age_own_cache) != 0)
      step_through_own_cache(*this,
                             bin_sweep(*this, last_round_was_tick.load() ? sweep_depth::age : sweep_depth::share_out));
  }

 private:
  void deallocate_found(section<heap_core>& s, void* p, const typename page_layer<P, Options>::found& found,
                        unsigned here, layout shape) noexcept {
    if (found.head == nullptr) return deallocate_uncached(s, p, shape);
    const unsigned number = found.is_slab ? slabs.pool_of(found.head)->bin : p == found.start ? found.head->run.bin : 0;
    const unsigned home = homes<P>::of_zone(found.head->home().zone);
    // A size that is wrong is left for the slabs to name.
    const bool agrees = shape.size == 0 || number == bin_for<P::page_size>(shape);
    deallocate_in(s, p, agrees ? number : 0, home, home == here, agrees && found.is_slab ? layout{} : shape);
  }

  /// A block of another home passes by the CPU's cache, and goes to its own depot or slab.
  KMEM_WARM void deallocate_in(section<heap_core>& s, void* p, unsigned number, unsigned home, bool is_own_home,
                               layout shape) noexcept {
    if (number == 0) return deallocate_uncached(s, p, shape);
    const stock<P> k = caches.stock_of(number, home);
    if (s.may_cache(home)) {
      cpu_cache* cache = s.cache(home, is_own_home);
      if (KMEM_UNLIKELY(k.is_healing())) {
        caches.shed(s, cache, k);
      } else if (!caches.passes_by(cache, number, home) && caches.keep(s, cache, k, p)) {
        return;
      }
    }
    caches.release(s, k, &p, 1);
    reclaimers.count(1);
  }
};

/// Finds the bin of a block that the shortcuts do not know: a large one, or one in a region that lost its entry.
/// The lookup needs the guard, so it runs as part of the fast path.
template <class Core>
struct descriptor_key {
  Core& core;
  const void* p;

  KMEM_WARM bin& in(cpu_cache& cache) const noexcept {
    using P = typename Core::platform;
    // A fence may not reach a CPU whose cache is not published, and a region may be on its way out.
    if (&cache == &no_cache) return cache.bins[0];
    const auto [head, is_slab, start] = core.pages.find(p);
    if (head == nullptr || (homes<P>::several && head->home().zone != homes<P>::zone(cache.home))) return cache.bins[0];
    return number_key{is_slab ? core.slabs.pool_of(head)->bin : p == start ? head->run.bin : 0U}.in(cache);
  }
};

}  // namespace kmem::detail
