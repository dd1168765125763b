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
  KMEM_NOINLINE bool attempt() noexcept {
    for (order* o = orders_; o != end_; ++o) {
      void* p = take(*o);
      if constexpr (Grows<P>) {
        if (p == nullptr) p = grow_for(core_, *o, request_);
      }
      if (p == nullptr) continue;
      result_ = {p, core_.slabs.block_size(*o), o->known_zero};
      return true;
    }
    return false;
  }

  void* take(order& o) noexcept {
    section s(core_);
    if (desperate_ && s->may_spin()) core_.slabs.pages.zone(o.pages.zone).release_reserve(s);
    void* p = core_.slabs.allocate(s, o);
    if (p != nullptr) s.count_frees(size_t{0} - 1);
    return p;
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
      if (hooks<P>::knows_threads && too_deep_to_grow(core_)) return fail("out of memory inside the grow hook");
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
    run_callbacks(core_, core_.object_caches, request_);
    if (attempt()) return true;
    for (;;) {
      const size_t before = core_.frees_while_stopped.load();
      run_callbacks(core_, core_.reclaimers, request_);
      if (attempt()) return true;
      // Each round must free more than it allocates, so the rounds end.
      const bool progress = static_cast<intptr_t>(core_.frees_while_stopped.load() - before) > 0;
      if (!progress || !(request_.persistent || request_.up_to == effort::wait) || expired()) break;
    }
    return attempt_emergency();
  }

  bool attempt_emergency() noexcept {
    // A callback that sleeps for memory may be the only one that can free any.
    if (!request_.emergency &&
        !(request_.up_to == effort::wait && hooks<P>::knows_threads && may_block() && core_.in_callback.depth() != 0)) {
      return false;
    }
    for (order* o = orders_; o != end_; ++o) o->pages.emergency = true;
    const bool met = attempt();
    for (order* o = orders_; o != end_; ++o) o->pages.emergency = false;
    if (met) core_.cpus.divert();  // each CPU looks again at whether it may cache
    return met;
  }

  bool wait() noexcept {
    troubles().sleeps.fetch_add(1);
    typename queue::waiter w;
    w.zone = orders_->pages.zone;
    w.deadline = deadline_;
    // A grow hook or a callback that had nothing may have something later, and will not say so.
    for (uint64_t pause = 50 * queue::millisecond;; pause = lesser(2 * pause, 1000 * queue::millisecond)) {
      if constexpr (HasClock<P>) w.retry_at = hooks<P>::now() + pause;
      const auto once = [&] { return attempt() || attempt_emergency() ? result_.data : nullptr; };
      if (core_.waiters.wait(w, core_.slabs.pages.budget(), once) != nullptr) return true;
      if (expired()) return fail("out of memory, and the time is up");
      if (!could_ever_succeed()) return fail_as_impossible();
      yield_to_holder();
      if (reclaim()) return true;
    }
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
  bool desperate_ = false;  // even the interrupt reserve may be used
  block result_;
};

}  // namespace kmem::detail
