#pragma once

#include <kmem/pressure/drain.hpp>
#include <kmem/pressure/reclaimer.hpp>
#include <kmem/pressure/stand_in.hpp>
#include <kmem/pressure/trim.hpp>

namespace kmem::detail {

/// Spaces out the raids on idle CPUs' caches while those are of no use: the first few go ahead, then ever fewer.
class raid_limiter {
 public:
  /// `held` is the heap's pages. Once an eighth of them has been freed, the past says nothing.
  bool admit(size_t pages, size_t held) noexcept {
    if (held < held_.load<relaxed>() - held_.load<relaxed>() / 8) reset();
    const uint32_t streak = streak_.fetch_add(1) + 1;
    const bool is_smallest = streak == 1 || pages <= futile_pages_.load<relaxed>() / 2;
    if (is_smallest) futile_pages_.store<relaxed>(pages);
    if (streak == 1 || held > held_.load<relaxed>()) held_.store<relaxed>(held);
    return is_smallest || streak <= 4 || is_power_of_two(streak) || streak % 256 == 0;
  }

  KMEM_WARM void note_success(size_t pages) noexcept {
    if (KMEM_UNLIKELY(streak_.load<relaxed>() != 0) && pages >= futile_pages_.load<relaxed>()) reset();
  }

  void reset() noexcept { streak_.store<relaxed>(0); }

 private:
  atomic<uint32_t> streak_;
  atomic<size_t> futile_pages_;  // of the smallest request that they did not help, within a factor of two
  atomic<size_t> held_;
};

/// Gives memory back before anybody is short. The platform lends it a thread, by calling `heap.maintain()`.
template <class Core>
class reaper {
  using P = typename Core::platform;

 public:
  /// Returns whether anything is left that a later call could give back.
  bool maintain(Core& core) noexcept { return maintain(core, which_reclaimers::all, is_tick(alarms_.load())); }

  /// For a caller that keeps the time itself: `ticks` says that a second has passed.
  bool maintain(Core& core, which_reclaimers which, bool ticks) noexcept {
    const unsigned alarms = alarms_.exchange(0);
    if ((alarms & for_callbacks) != 0) in_callbacks_.fetch_add(1);
    thread_.store(hooks<P>::thread());
    last_call_.store(seconds());
    core.supply.is_maintained.store(true);
    collect_deferred(core, true);
    if (ticks) tick(core);
    core.objects.run_destructors(core, if_running::pass);
    // Idle loans may be what keeps the host from lending to a request that could not give them back itself.
    for (unsigned zone = 0; (alarms & for_memory) != 0 && zone < hooks<P>::zone_count; ++zone)
      return_loans(core, zone, SIZE_MAX, true);
    if ((alarms & for_callbacks) != 0 || is_low(core)) relieve(core, which, alarms);
    if ((alarms & for_callbacks) != 0) {
      in_callbacks_.fetch_sub(1);
      core.notify_waiters();
    }
    // From here on new work wakes it, and older work is seen below.
    is_awake_.store(false);
    if (core.caches.store.cache_count() + core.caches.budget.granted() + core.caches.budget.queued() == 0 &&
        !is_moving_.load() && !has_idle_pages(core)) {
      return false;
    }
    is_awake_.store(true);
    return true;
  }

  /// Called from the slow path, unpinned, when the heap has changed. `terms` may be null.
  KMEM_WARM void consider([[maybe_unused]] Core& core, [[maybe_unused]] const request* terms) noexcept {
    if constexpr (WakesReaper<P>) {
      const size_t room = core.supply.available(), low = watermark(core);
      if (KMEM_UNLIKELY(room < low)) report_failure(core);
      if (KMEM_UNLIKELY(is_muted_.load<relaxed>()) && room > 2 * low) is_muted_.store<relaxed>(false);
    }
    if constexpr (StartsReaper<P>) {
      if (!is_needed(core)) return;
      if (terms != nullptr && terms->may_sleep() && !hooks<P>::in_atomic_context())
        P::start_reaper(/*for_callbacks=*/false);
      if (KMEM_UNLIKELY(P::reaper_is_wanting())) stand_in_.review(core, seconds());
      if (KMEM_UNLIKELY(!is_awake_.load()) && !is_awake_.exchange(true)) P::wake_reaper();
    }
  }

  /// Where the heap has to start the reaper itself. A small program never needs one.
  KMEM_WARM bool is_needed(const Core& core) const noexcept {
    return core.supply.peak() >= (8 << 20) / P::page_size || (alarms_.load<relaxed>() & for_destructors) != 0;
  }

  /// One alarm stands for all until the next tick, or until memory is plentiful again.
  void report_failure(Core&) noexcept {
    if (WakesReaper<P> && !is_muted_.load<relaxed>() && !is_muted_.exchange(true)) raise(for_memory);
  }

  void report_queued_destructors() noexcept { raise(for_destructors); }

  /// Has the reaper run the callbacks that are for it. False if there is none, or this is its thread.
  bool ask_for_callbacks(Core& core, const request& terms) noexcept {
    // A destructor runs no callback itself, so it asks even on the reaper's thread: there may be another.
    const bool in_destructor = core.objects.callers.has_caller();
    if (core.reclaimers.callers.has_caller() || !(runs_elsewhere() || in_destructor)) return false;
    raise(for_callbacks | (terms.allow_io ? with_io : 0) | (terms.allow_file_system ? with_file_system : 0));
    return true;
  }

  bool owes_callbacks() const noexcept { return (alarms_.load() & for_callbacks) != 0 || in_callbacks_.load() != 0; }

  /// For when every other thread has vanished.
  void forget_others() noexcept {
    is_ticking_.store(false);
    is_awake_.store(false);
    alarms_.store(0);
    if (thread_.load() != hooks<P>::thread()) in_callbacks_.store(0);
  }

 private:
  static constexpr unsigned for_memory = 1, for_destructors = 2, for_callbacks = 4;
  static constexpr unsigned with_io = 8, with_file_system = 16;  // some request that wants callbacks allows these

  // Pages go back when they have been free for a whole period, so a cycle of a second or two keeps its memory.
  static constexpr unsigned ticks_per_period = 3;

  static uint32_t seconds() noexcept { return static_cast<uint32_t>(hooks<P>::now() >> 30); }
  static size_t watermark(Core& core) noexcept { return core.supply.home_capacity() / 16; }
  static bool is_low(Core& core) noexcept { return core.supply.available() < watermark(core); }

  void raise(unsigned alarm) noexcept {
    if ((alarms_.load() & alarm) == alarm || (alarms_.fetch_or(alarm) & alarm) == alarm) return;
    if constexpr (WakesReaper<P>) P::wake_reaper();
  }

  bool runs_elsewhere() noexcept {
    if constexpr (StartsReaper<P>) return P::start_reaper(/*for_callbacks=*/true);
    if (!Waits<P> || hooks<P>::where() == context::starting || thread_.load() == hooks<P>::thread()) return false;
    return WakesReaper<P> || (thread_.load() != 0 && seconds() - last_call_.load() <= 4);
  }

  /// A call that was not asked for stands for a second. Of those that were, only as many as the clock allows.
  bool is_tick(unsigned alarms) noexcept {
    if (alarms != 0 && (HasClock<P> ? last_tick_.load() == seconds() : asked_calls_.fetch_add(1) % 16 != 15))
      return false;
    last_tick_.store(seconds());
    return true;
  }

  void tick(Core& core) noexcept {
    if (is_ticking_.exchange(true)) return;
    is_muted_.store(false);
    core.raids.reset();
    start_healing(core);
    age_caches(core, sweep_depth::age, true);
    if constexpr (Grows<P>) {
      const bool ends_period = ticks_.fetch_add(1) % ticks_per_period == ticks_per_period - 1;
      for (unsigned zone = 0; ends_period && zone < hooks<P>::zone_count; ++zone)
        return_cold_memory(core, zone, is_worth_discarding(core, zone));
    }
    is_ticking_.store(false);
    if (const auto* objects = core.objects.all.load()) is_moving_.store(objects->heal(core));
  }

  static void start_healing(Core& core) noexcept {
    core.supply.next_epoch();
    for (unsigned home = 0; home < homes<P>::count; ++home) {
      for (unsigned c = 0; c < slab_classes; ++c) heal_if_sparse(core, core.slabs.pool(homes<P>::zone(home), c));
    }
  }

  /// A few pages are not worth the huge pages that discarding them would break up.
  static bool is_worth_discarding(Core& core, unsigned zone) noexcept {
    return core.pages.zone(zone).dirty_pages() > (HasHugePages<P> ? core.supply.held() / 32 : 0);
  }

  static bool has_idle_pages(Core& core) noexcept {
    for (unsigned zone = 0; Grows<P> && zone < hooks<P>::zone_count; ++zone) {
      if (is_worth_discarding(core, zone) || (Releases<P> && core.pages.zone(zone).idle_loan_pages() != 0)) return true;
    }
    const typename walkers<P>::walk walk(core.readers);
    for (auto* r = Releases<P> ? core.pages.regions.front() : nullptr; r != nullptr; r = r->next.load()) {
      if (r->kind != region_kind::fixed && is_releasable<P>(r->zone) && r->in_use.load() == 0) return true;
    }
    return false;
  }

  /// Memory is low: the steps of a short request, taken early.
  void relieve(Core& core, which_reclaimers which, unsigned alarms) noexcept {
    const bool low = is_low(core);
    if (low) {
      drain(core);
      core.objects.run_destructors(core, if_running::pass);
    }
    const bool still_low = is_low(core);
    if ((alarms & for_callbacks) == 0 && !still_low) return;
    const request terms{.allow_io = still_low || (alarms & with_io) != 0,
                        .allow_file_system = still_low || (alarms & with_file_system) != 0};
    if (!core.reclaimers.run(core, terms, still_low ? which : which_reclaimers::reapers_own, if_running::pass)) return;
    drain(core);
    core.objects.run_destructors(core, if_running::pass);
  }

  [[no_unique_address]] only_if<StartsReaper<P>, reaper_stand_in> stand_in_;
  atomic<unsigned> alarms_;
  atomic<uint32_t> in_callbacks_;
  atomic<bool> is_muted_, is_awake_, is_ticking_, is_moving_;
  atomic<uintptr_t> thread_;  // that called last
  atomic<uint32_t> last_call_, last_tick_, asked_calls_, ticks_;
};

/// Runs the reclaimers that `terms` allows, empties every cache, and gives free memory back to the platform.
template <class Core>
void reap(Core& core, const request& terms) noexcept {
  core.reclaimers.run(core, terms, which_reclaimers::all, if_running::wait);
  if (const auto* objects = core.objects.all.load()) objects->heal(core);
  // An object's destructor may free other objects, into their caches.
  drain(core);
  for (unsigned depth = 64; depth != 0 && core.objects.run_destructors(core, if_running::wait); --depth) drain(core);
  trim(core);
}

}  // namespace kmem::detail
