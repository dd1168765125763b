#pragma once

#include <kmem/heap/backing.hpp>

namespace kmem::detail {

/// The one way to memory that no cache has: take, grow, flush, drain, reclaim, dip into the emergency pool, wait.
template <class Core>
class slow_path {
  using P = typename Core::platform;
  using order = typename Core::order;
  using queue = wait_queue<P, typename Core::options>;

 public:
  /// Any of the `count` orders will do, and the first is preferred. `asked` is the size that messages show.
  slow_path(Core& core, order* orders, unsigned count, size_t asked, const request& r) noexcept
      : core_(core), orders_(orders), end_(orders + count), asked_(asked), request_(r) {}

  KMEM_NOINLINE block run() noexcept {
    if (request_.timeout_ms != no_timeout && HasClock<P>) {
      deadline_ = hooks<P>::now() + request_.timeout_ms * queue::millisecond;
    }
    for (order* o = orders_; o != end_; ++o) o->pages.yields = !request_.may_sleep();
    yield_to_holder();
    if (attempt() || persist()) return result_;
    return {};
  }

  bool could_ever_succeed() noexcept {
    section s(core_);
    for (const order* o = orders_; o != end_; ++o) {
      page_order pages = o->pages;
      pages.emergency = request_.emergency;
      if (core_.slabs.pages.could_ever_fit(s, pages)) return true;
    }
    return false;
  }

 private:
  KMEM_NOINLINE bool attempt(bool may_grow = true) noexcept {
    for (order* o = orders_; o != end_; ++o) {
      void* p = take(*o);
      if constexpr (Grows<P>) {
        if (p == nullptr && may_grow) p = grow_for(core_, *o, request_);
      }
      if (p == nullptr) continue;
      core_.count_reclaimed(size_t{0} - 1);
      result_ = {p, core_.slabs.block_size(*o), o->known_zero};
      return true;
    }
    return false;
  }

  void* take(order& o) noexcept {
    section s(core_);
    if (desperate_ && s->may_spin()) core_.slabs.pages.zone(o.pages.zone).release_reserve(s);
    return core_.slabs.allocate(s, o);
  }

  KMEM_COLD bool persist() noexcept {
    if (!could_ever_succeed()) return fail_as_impossible();
    desperate_ = true;
    if (request_.up_to >= effort::flush) {
      flush(core_);
      if (attempt()) return true;
    }
    if (!request_.may_sleep()) return attempt_emergency() || fail("out of memory");
    if (!may_block()) return attempt_emergency() || fail("out of memory, and a request may not sleep in this context");
    const stop_scope stop(core_.cpus);
    if (reclaim()) return true;
    if (request_.up_to != effort::wait) return fail("out of memory");
    if constexpr (Waits<P>) {
      if (hooks<P>::where() == context::starting) return fail("out of memory before the system is running");
      if (too_deep_to_grow(core_)) return fail("out of memory inside the grow hook");
      return wait();
    }
    return fail("out of memory, and the platform cannot wait");
  }

  bool may_block() noexcept {
    const context where = hooks<P>::where();
    return where != context::atomic && where != context::interrupt && !section(core_)->interrupted_a_heap();
  }

  /// Destructors come before callbacks, as a cached object is cheaper to lose than what a callback gives up.
  bool reclaim() noexcept {
    drain(core_);
    if (attempt()) return true;
    call_back(core_.object_caches);
    if (attempt()) return true;
    do {
      reclaimed_ = core_.reclaimed.load();
      call_back(core_.reclaimers);
      if (attempt()) return true;
    } while ((request_.persistent || request_.up_to == effort::wait) && reclaim_progressed() && !expired());
    return regrow();
  }

  void call_back(reclaimer_list<P>& list) noexcept {
    if (const auto runner = core_.callback_runner.load()) runner(core_, list, request_);
  }

  /// Whether callbacks have freed more than they allocated. That cannot go on for ever.
  bool reclaim_progressed() const noexcept { return static_cast<intptr_t>(core_.reclaimed.load() - reclaimed_) > 0; }

  bool could_grow() const noexcept {
    for (const order* o = orders_; Grows<P> && o != end_; ++o) {
      page_order pages = o->pages;
      pages.emergency = may_use_emergency_pool();
      if (core_.slabs.pages.budget().has_room(pages) && core_.slabs.pages.could_grow_for(pages)) return true;
    }
    return false;
  }

  /// The platform's memory may be tied up in regions that are free, but each too short.
  bool regrow() noexcept { return (could_grow() && release_free_regions(core_) && attempt()) || attempt_emergency(); }

  /// A callback that sleeps for memory may be the only one that can free any.
  bool may_use_emergency_pool() const noexcept {
    return request_.emergency || (request_.up_to == effort::wait && core_.in_callback());
  }

  bool attempt_emergency(bool may_grow = true) noexcept {
    if (!may_use_emergency_pool()) return false;
    for (order* o = orders_; o != end_; ++o) o->pages.emergency = true;
    const bool met = attempt(may_grow);
    for (order* o = orders_; o != end_; ++o) o->pages.emergency = false;
    if (met) core_.cpus.divert();  // each CPU looks again at whether it may cache
    return met;
  }

  bool wait() noexcept {
    troubles().sleeps.fetch_add(1);
    const typename queue::watch watch(core_.waiters);
    typename queue::waiter w;
    w.zone = orders_->pages.zone;
    w.deadline = deadline_;
    // A grow hook or a callback that had nothing may have something later, and will not say so.
    uint64_t pause = 50 * queue::millisecond;
    if constexpr (HasClock<P>) w.retry_at = hooks<P>::now() + pause;
    const auto take = [&] { return attempt(false) || attempt_emergency(false); };
    const auto has_chores = [&] { return could_grow() || reclaim_progressed() || !could_ever_succeed(); };
    for (;;) {
      if (attempt_prepaid()) return true;
      yield_to_holder();
      watch.look(w);
      if (!could_ever_succeed()) return fail_as_impossible();
      const bool time_to_retry = hooks<P>::now() >= w.retry_at;
      if (time_to_retry || reclaim_progressed() ? reclaim() : could_grow() && (attempt() || regrow())) return true;
      if (time_to_retry) {
        pause = lesser(2 * pause, 1000 * queue::millisecond);
        w.retry_at = hooks<P>::now() + pause;
      }
      if (core_.waiters.wait(w, core_.slabs.pages.budget(), take, has_chores, [&] { return prepay(); })) return true;
      if (expired()) return attempt_prepaid() || fail("out of memory, and the time is up");
    }
  }

  /// A hold can make room under the limit and yet leave no run long enough. Charging the quota keeps that room while
  /// the heap grows, which it cannot do during the hold: nothing bounds the time in the grow hook.
  bool prepay() noexcept {
    auto& pages = core_.slabs.pages;
    if (!Grows<P> || orders_->pool != nullptr || !pages.could_grow_for(orders_->pages)) return false;
    return orders_->pages.prepaid = pages.budget().charge(orders_->pages);
  }

  bool attempt_prepaid() noexcept {
    if (!orders_->pages.prepaid) return false;
    order* const all = end_;
    end_ = orders_ + 1;
    if (attempt() || (release_free_regions(core_) && attempt())) return true;
    end_ = all;
    orders_->pages.prepaid = false;
    core_.slabs.pages.budget().refund(orders_->pages.pages);
    core_.notify_waiters();
    return false;
  }

  void yield_to_holder() noexcept {
    if constexpr (Waits<P>) {
      const auto& pages = core_.slabs.pages.budget();
      if (request_.may_sleep() && pages.holds_back(orders_->pages.zone) && may_block()) {
        core_.waiters.yield_to_holder(pages, orders_->pages.zone, deadline_);
      }
    }
  }

  bool expired() const noexcept { return hooks<P>::now() >= deadline_; }
  trouble& troubles() noexcept { return orders_->pool != nullptr ? orders_->pool->troubles : core_.run_troubles; }

  bool fail_as_impossible() noexcept { return fail("the request can never be met"); }

  KMEM_COLD bool fail(const char* cause) noexcept {
    troubles().failures.fetch_add(1);
    if (request_.may_fail) return false;
    const auto& pages = core_.slabs.pages;
    const size_t most = pages.capacity_for(orders_->pages) * P::page_size;
    die<P>("%s(%zu): %s: the heap's capacity is %zu bytes, of which blocks may have %zu", request_.from.function,
           asked_, cause, pages.capacity_in_bytes(orders_->pages.zone), most);
  }

  Core& core_;
  order* orders_;
  order* end_;
  size_t asked_;
  const request& request_;
  uint64_t deadline_ = forever;
  size_t reclaimed_ = 0;    // the heap's count before our last round of callbacks
  bool desperate_ = false;  // even the interrupt reserve may be used
  block result_;
};

}  // namespace kmem::detail
