// The way of a request that the caches cannot serve, from its first attempt to its failure. Read it from the top.
#pragma once

#include <kmem/pressure/attempt.hpp>
#include <kmem/pressure/reaper.hpp>
#include <kmem/pressure/waiting.hpp>

namespace kmem::detail {

template <class Core>
class shortage : immovable {
  using P = typename Core::platform;
  using wish = block_request<P>;

 public:
  /// Any of the `count` wishes will do, and the first is preferred. `asked` is the size that messages show.
  shortage(Core& core, wish* wishes, unsigned count, size_t asked, const request& terms) noexcept
      : core_(core), first_(wishes), end_(wishes + count), asked_(asked), terms_(terms) {}

  KMEM_NOINLINE block run() noexcept {
    if (HasClock<P> && terms_.timeout_ms != no_timeout) deadline_ = hooks<P>::now() + terms_.timeout_ms * millisecond;
    return try_again() || persist() ? result_ : block{};
  }

  KMEM_NOINLINE bool could_ever_succeed() const noexcept {
    for (const wish* w = first_; w != end_; ++w) {
      page_request pages = w->pages;
      pages.emergency = terms_.emergency;
      if (could_ever_fit(core_, pages)) return true;
    }
    return false;
  }

 private:
  /// Each step may make memory free. It returns false if it is sure that it has not.
  struct step {
    effort needs;
    bool (shortage::*run)() noexcept;
  };

  KMEM_COLD bool persist() noexcept {
    static constexpr step without_sleep[] = {
        {effort::at_hand, &shortage::take_last_resort},
        {effort::flush, &shortage::flush_own},
        {effort::flush, &shortage::flush_shared},
        {effort::flush, &shortage::flush_idle_cpus},
    };
    if (!could_ever_succeed() && !capacity_has_grown()) return fail("the request can never be met");
    may_block_ = terms_.may_sleep() && !hooks<P>::in_atomic_context() && !section(core_).interrupted_the_heap();
    if (take_steps(without_sleep)) return true;
    if (may_block_) return persist_with_sleep();
    core_.reaper.report_failure(core_);
    if (try_emergency_pool()) return true;
    return fail(terms_.may_sleep() ? "out of memory, and a request may not sleep in this context" : "out of memory");
  }

  bool persist_with_sleep() noexcept {
    const pressure on_our_zones(*this);
    if (reclaim()) return true;
    if (terms_.up_to != effort::wait) return outlast_others() || fail("out of memory");
    if constexpr (Waits<P>) {
      if (hooks<P>::where() == context::starting) return fail("out of memory before the system is running");
      if (is_too_deep_to_wait()) return fail("out of memory inside the grow hook");
      return wait_for_a_free();
    }
    return fail("out of memory, and the platform cannot wait");
  }

  /// Destructors come before callbacks, as a cached object is cheaper to lose than what a callback gives up.
  KMEM_NOINLINE bool reclaim() noexcept {
    static constexpr step with_sleep[] = {
        {effort::reclaim, &shortage::drain_every_cpu},
        {effort::reclaim, &shortage::run_destructors},
        {effort::reclaim, &shortage::run_reclaimers},
        {effort::reclaim, &shortage::release_to_regrow},
    };
    for (;;) {
      if (take_steps(with_sleep)) return true;
      if (!(terms_.persistent || terms_.up_to == effort::wait) || !reclaim_progressed() || is_late()) break;
    }
    return try_emergency_pool();
  }

  template <size_t Count>
  bool take_steps(const step (&steps)[Count]) noexcept {
    for (const step& s : steps) {
      if (s.needs <= terms_.up_to && (this->*s.run)() && try_again()) return true;
    }
    return false;
  }

  // The steps.

  /// Frees that are half done, pages that are away, the interrupt reserve, and regions grown for another kind of block.
  bool take_last_resort() noexcept {
    for (wish* w = first_; w != end_; ++w) w->pages.last_resort = true;
    collect_deferred(core_, may_block_);
    if constexpr (Waits<P>) core_.waiters.end_overdue_holds(core_, may_block_);
    if (Discards<P> && outlast_discards()) return true;
    if (may_block_) outlast_hold();
    return true;
  }

  bool flush_own() noexcept { return caches_could_help() && (flush_own_cache(core_), true); }
  bool flush_shared() noexcept { return caches_could_help() && (flush_shared_caches(core_, false), true); }

  /// It passes over those that are busy. A run of requests that it cannot help has it interrupt them ever more rarely.
  bool flush_idle_cpus() noexcept {
    if (!hooks<P>::multiprocessor || may_block_ || !caches_could_help()) return false;
    if (core_.caches.store.cache_count() == 0 || !core_.raids.admit(first_->pages.pages, core_.supply.held()))
      return false;
    return flush_other_caches(core_, at_once);
  }

  bool drain_every_cpu() noexcept {
    if constexpr (Waits<P>) {
      if (lacks_quota() != waiter_->lacks_quota) core_.waiters.set_lacks_quota(core_, *waiter_, !waiter_->lacks_quota);
    }
    // Cached objects may own memory of any zone.
    if (caches_could_help() || core_.objects.with_destructors.load() != 0) {
      core_.cpus.divert();
      drain(core_, deadline_);
    }
    return true;
  }

  /// What they free may go to caches: of other zones, and of other objects.
  bool run_destructors() noexcept {
    bool any = false;
    for (unsigned depth = 8; depth != 0 && !is_late() && core_.objects.run_destructors(core_, if_busy(), deadline_);
         --depth) {
      any = true;
    }
    return any;
  }

  bool run_reclaimers() noexcept {
    progress_ = core_.reclaimers.progress();
    const request terms = core_.bans.applied_to(terms_);
    const bool delegates = core_.reclaimers.has_any_for_reaper() && core_.reaper.ask_for_callbacks(core_, terms);
    const bool any = core_.reclaimers.run(
        core_, terms, delegates ? which_reclaimers::callers_own : which_reclaimers::all, if_busy(), deadline_);
    return (any && run_destructors()) || any;
  }

  /// With a clock, a waiter comes back by itself for callbacks that another thread is running.
  if_running if_busy() const noexcept {
    return HasClock<P> || terms_.up_to != effort::wait ? if_running::pass : if_running::have_it_run_again;
  }

  /// The platform's memory may be tied up in regions that are free, but each too short.
  KMEM_NOINLINE bool release_to_regrow() noexcept { return could_grow() && release_free_memory(core_); }

  /// A callback that sleeps for memory may be the only one that can free any.
  KMEM_NOINLINE bool try_emergency_pool(bool may_sleep = true) noexcept {
    if (!terms_.emergency && !(terms_.up_to == effort::wait && core_.in_callback())) return false;
    for (wish* w = first_; w != end_; ++w) w->pages.emergency = true;
    const bool met = try_again(may_sleep);
    for (wish* w = first_; w != end_; ++w) w->pages.emergency = false;
    if (met) core_.cpus.divert();  // each CPU looks again at whether it may cache
    return met;
  }

  /// A request that does not wait for a free still gives others' callbacks a moment to end.
  KMEM_NOINLINE bool outlast_others() noexcept {
    if constexpr (Waits<P>) {
      if (hooks<P>::where() == context::starting) return false;
      waiting<Core> queue(core_, *waiter_);
      const uint64_t end = lesser(deadline_, queue.now() + 200 * millisecond);
      while (others_are_reclaiming() || hindered_) {
        const wait_outcome outcome = queue.until(end, forever, *this);
        if (outcome == wait_outcome::served) return true;
        queue.note_chores_begin();
        if (outcome == wait_outcome::time_is_up) break;
        if (run_destructors() && try_again()) return true;
        if (terms_.persistent && reclaim_progressed() && reclaim()) return true;
      }
    }
    outlast_hold();
    for (unsigned turn = 0; !try_again(); hooks<P>::back_off(turn++)) {
      if (!hindered_ || is_late()) return false;
    }
    return true;
  }

  KMEM_NOINLINE bool wait_for_a_free() noexcept {
    troubles().sleeps.fetch_add(1);
    waiting<Core> queue(core_, *waiter_);
    // A grow hook or a callback that had nothing may have something later, and will not say so.
    uint64_t pause = 50 * millisecond, retry_at = HasClock<P> ? queue.now() + pause : forever;
    for (;;) {
      const wait_outcome outcome = queue.until(deadline_, retry_at, *this);
      if (outcome == wait_outcome::served) return true;
      if (outcome == wait_outcome::time_is_up) return fail("out of memory, and the time is up");
      queue.note_chores_begin();
      if (!could_ever_succeed()) return fail("the request can never be met");
      if (queue.is_holder()) {
        run_destructors();
        continue;
      }
      const bool is_time = queue.now() >= retry_at;
      if (is_time || reclaim_progressed() || (lacks_quota() && !waiter_->lacks_quota)) {
        if (reclaim()) return true;
      } else if (run_destructors(), try_again() || (release_to_regrow() && try_again()) || try_emergency_pool()) {
        return true;
      }
      if (is_time) retry_at = queue.now() + (pause = lesser(2 * pause, 1000 * millisecond));
    }
  }

  KMEM_COLD bool fail(const char* cause) noexcept {
    troubles().failures.fetch_add(1);
    if (terms_.may_fail) return false;
    die<P>("%s(%zu): %s: the heap's capacity is %zu bytes, of which blocks may have %zu", terms_.from.function, asked_,
           cause, core_.supply.capacity_in_bytes(first_->pages.zone),
           core_.supply.capacity_for(first_->pages) * P::page_size);
  }

  // What the steps share.

  KMEM_NOINLINE bool try_again(bool may_sleep = true) noexcept {
    if (result_) return true;
    hindered_ = false;
    for (wish* w = first_; w != end_; ++w) {
      void* p = attempt(core_, *w, terms_, may_sleep && terms_.may_sleep() && !hooks<P>::in_atomic_context()).make();
      hindered_ = hindered_ || w->pages.hindered;
      if (p == nullptr) continue;
      core_.reclaimers.count(SIZE_MAX);
      core_.raids.note_success(w->pages.pages);
      result_ = {p, w->block_size(), w->known_zero};
      return true;
    }
    return false;
  }

  /// For `waiting`.
  friend class waiting<Core>;
  bool is_hindered() const noexcept { return hindered_; }

  bool attempt_without_blocking(bool is_holder) noexcept {
    collect_deferred(core_, true);
    if (!is_holder) core_.waiters.end_overdue_holds(core_, true);
    for (wish* w = first_; w != end_; ++w) w->pages.holder = is_holder;
    const bool met =
        try_again(false) || (is_holder && release_to_regrow() && try_again(false)) || try_emergency_pool(false);
    for (wish* w = first_; w != end_; ++w) w->pages.holder = false;
    return met;
  }

  bool has_destructors() const noexcept {
    return core_.caches.budget.queued() != 0 && !core_.objects.callers.has_caller();
  }

  KMEM_NOINLINE bool has_chores() const noexcept {
    if (has_destructors()) return true;
    if (terms_.up_to != effort::wait) return !others_are_reclaiming() || (terms_.persistent && reclaim_progressed());
    return could_grow() || reclaim_progressed() || (lacks_quota() && !waiter_->lacks_quota) || !could_ever_succeed();
  }

  /// Keeps the zones under pressure for a scope.
  class pressure : immovable {
   public:
    explicit pressure(shortage& s) noexcept : core_(s.core_), waiter_{{}, s.first_, s.end_} {
      s.waiter_ = &waiter_;
      if constexpr (Waits<P>) {
        core_.waiters.join(core_, waiter_);
      } else {
        press(1);
      }
    }

    ~pressure() {
      if constexpr (Waits<P>) {
        core_.waiters.leave(core_, waiter_);
      } else {
        press(UINT32_MAX);
      }
    }

   private:
    void press(uint32_t change) noexcept {
      core_.supply.shared().waiters.fetch_add(change);
      core_.supply.zone(0).waiters.fetch_add(change);
    }

    Core& core_;
    waiter<P> waiter_;
  };

  /// One caller's wait serves all. The discarder may be the very code that was interrupted, and if each interrupt
  /// waited for it, it might never run again. Returns whether the request was met.
  bool outlast_discards() noexcept {
    for (unsigned turn = 0; core_.discarding.load() != 0; hooks<P>::back_off(turn++)) {
      core_.discards_are_in_the_way.store(true);
      if (core_.discard_has_stalled.load()) return false;
      if (turn == hooks<P>::max_spins) return core_.discard_has_stalled.store(true), false;
      if (try_again()) return true;
    }
    return false;
  }

  /// What is set aside for a waiter is no reason to reclaim, or to fail.
  KMEM_NOINLINE void outlast_hold() noexcept {
    if constexpr (Waits<P>) {
      const uint32_t seen = core_.waiters.hold_ended.read();
      const auto is_over = [&] {
        core_.waiters.end_overdue_holds(core_, true);
        bool held = core_.supply.shared().set_aside.load() != 0 && lacks_quota();
        for (const wish* w = first_; w != end_; ++w) held = held || core_.supply.zone(w->pages.zone).is_held();
        return !held || core_.waiters.hold_ended.read() != seen;
      };
      // Nobody says when the time of a holder that is away is up.
      while (!is_over() && !is_late()) core_.waiters.hold_ended.wait(seen, HasClock<P> ? 2 * millisecond : forever);
    }
  }

  bool lacks_quota() const noexcept { return hooks<P>::zone_count > 1 && !core_.supply.has_quota(first_->pages); }

  /// The caches hold only the homes' memory. That helps another zone only through the limit, or the platform.
  KMEM_NOINLINE bool caches_could_help() const noexcept {
    if (!may_block_ && is_beyond_the_caches()) return false;
    for (const wish* w = first_; w != end_; ++w) {
      if (homes<P>::of_zone(w->pages.zone) != no_home) return true;
    }
    return lacks_quota() || (Releases<P> && could_grow());
  }

  /// Whether a large block would lack room even if every slab were empty, and every cached run free.
  bool is_beyond_the_caches() const noexcept {
    if (first_->pool != nullptr || homes<P>::of_zone(first_->pages.zone) == no_home || terms_.emergency ||
        Core::checks::on())
      return false;
    const size_t in_slabs = saturating_sub(core_.supply.held(), core_.slabs.run_pages());
    return first_->pages.pages > core_.supply.available() + in_slabs + core_.caches.budget.granted() / P::page_size;
  }

  KMEM_NOINLINE bool could_grow() const noexcept {
    if constexpr (Grows<P>) {
      for (const wish* w = first_; w != end_; ++w) {
        page_request pages = w->pages;
        pages.emergency = terms_.emergency || core_.in_callback();
        if (grower<Core>::is_worth_trying(core_, pages)) return true;
      }
    }
    return false;
  }

  /// For a platform whose `capacity` is too dear to work out at every call.
  bool capacity_has_grown() const noexcept {
    if constexpr (requires { P::review_capacity(); }) return P::review_capacity(), could_ever_succeed();
    return false;
  }

  bool is_too_deep_to_wait() const noexcept {
    if constexpr (Grows<P>) return grower<Core>::is_too_deep(core_);
    return false;
  }

  bool others_are_reclaiming() const noexcept {
    if (core_.in_callback()) return false;
    return core_.discarding.load() != 0 || core_.reaper.owes_callbacks() ||
           core_.reclaimers.entries.is_any_running(core_.readers) ||
           core_.objects.entries.is_any_running(core_.readers);
  }

  /// Whether callbacks have freed more than they allocated. That cannot go on for ever.
  bool reclaim_progressed() const noexcept {
    return static_cast<intptr_t>(core_.reclaimers.progress() - progress_) > 0;
  }

  bool is_late() const noexcept { return hooks<P>::is_past(deadline_); }
  trouble& troubles() noexcept { return first_->pool != nullptr ? first_->pool->troubles : core_.run_troubles; }

  Core& core_;
  wish* first_;
  wish* end_;
  size_t asked_;
  const request& terms_;
  waiter<P>* waiter_ = nullptr;
  uint64_t deadline_ = forever;
  size_t progress_ = 0;  // the reclaimers' count before our last round of callbacks
  bool may_block_ = false;
  bool hindered_ = false;  // the last attempt could not have a lock
  block result_;
};

}  // namespace kmem::detail
