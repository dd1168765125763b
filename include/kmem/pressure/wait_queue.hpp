#pragma once

#include <kmem/cache/section.hpp>
#include <kmem/slab/slab_layer.hpp>

namespace kmem::detail {

/// A request that is short and may sleep. It lives on its caller's stack.
template <class P>
struct waiter : immovable {
  const block_request<P>* first;  // any of these will do
  const block_request<P>* end;
  bool lacks_quota = false;             // so it presses every zone
  atomic<unsigned> held_zone{no_home};  // where it has a hold, if it has one
  uint64_t hold_ends = 0;

  // The rest is the queue's.
  waiter *next = nullptr, *previous = nullptr;
  uintptr_t thread = hooks<P>::thread();
  uint32_t ticket = 0;
  bool is_present = false;  // it is asleep, or doing only what cannot block
  atomic<bool> has_turn{};
};

/// The requests that are short, oldest first. Each keeps up the pressure on its zones for as long as it is here.
///
/// A free wakes the oldest that is present. One that tries and fails passes the turn to the next, so every waiter gets
/// a look at every free, and a small request is not stuck behind a large one.
template <class Core>
class wait_queue {
  using P = typename Core::platform;
  using waiter_type = waiter<P>;

 public:
  /// Signalled when memory comes free, and when anything else happens that a waiter might act on.
  event<P> supply;
  event<P> hold_ended;

  /// Legal in any context.
  KMEM_WARM void notify() noexcept {
    if (count_.load() != 0) supply.signal();
  }

  bool is_empty() const noexcept { return count_.load() == 0; }

  /// From now on no free that could help goes unnoticed.
  void join(Core& core, waiter_type& w) noexcept {
    with_lock(core, [&] {
      w.ticket = ++tickets_;
      queue_.push_back(&w);
      press(core, w, 1);
    });
  }

  void leave(Core& core, waiter_type& w) noexcept {
    with_lock(core, [&] { withdraw(core, w); });
  }

  void set_lacks_quota(Core& core, waiter_type& w, bool lacks) noexcept {
    with_lock(core, [&] {
      core.supply.shared().waiters.fetch_add(lacks ? 1 : UINT32_MAX);
      w.lacks_quota = lacks;
    });
  }

  /// Makes `w` present. Returns whether it is the oldest that is.
  bool attend(Core& core, waiter_type& w) noexcept {
    bool oldest = false;
    with_lock(core, [&] {
      w.is_present = true;
      oldest = first_present(queue_.front()) == &w;
    });
    return oldest;
  }

  /// Lets the next that is present have a look. Unless `w` `stays`, it is passed over until it attends again.
  void pass_turn(Core& core, waiter_type& w, bool stays) noexcept {
    event<P>* signal = nullptr;
    with_lock(core, [&] {
      w.is_present = stays;
      if (waiter_type* next = first_present(queue_.after(&w))) {
        next->has_turn.store(true);
        signal = &turn_of(*next);
      }
    });
    if (signal != nullptr) signal->signal();
    // Without a clock its hold is overdue from now on, and those that sleep behind it would never look.
    if (!HasClock<P> && !stays && w.held_zone.load() != no_home) announce_end_of_hold();
  }

  /// Not in the waiter, which may be gone by the time that it is signalled. A few share each.
  event<P>& turn_of(const waiter_type& w) noexcept { return turns_[w.ticket % 8]; }

  bool begin_hold(Core& core, waiter_type& w, const page_request& wanted, window place, uint64_t ends) noexcept {
    bool begun = false;
    with_lock(core, [&] {
      begun = core.supply.zone(wanted.zone).begin_hold(core.supply.shared(), wanted.pages, place);
      if (!begun) return;
      w.held_zone.store(wanted.zone);
      w.hold_ends = ends;
      holders_[wanted.zone] = &w;
    });
    return begun;
  }

  /// A holder may be away in a destructor, for any time. So whoever is short ends such a hold once its time is up: at
  /// once if it is the holder's own thread, or if there is no clock. Legal in any context.
  KMEM_NOINLINE void end_overdue_holds(Core& core, bool may_wait) noexcept {
    if (core.supply.shared().set_aside.load() == 0) return;
    const uint64_t now = hooks<P>::now();
    const uintptr_t self = may_wait ? hooks<P>::thread() : 0;
    bool any = false;
    insist_if(may_wait, core, [&](access& a) {
      const locked guard(a, lock_);
      for (unsigned zone = 0; guard && zone < hooks<P>::zone_count; ++zone) {
        waiter_type* w = holders_[zone];
        if (w == nullptr || w->is_present || (HasClock<P> && now < w->hold_ends && w->thread != self)) continue;
        drop_hold(core, *w);
        any = true;
      }
    });
    if (any) announce_end_of_hold();
  }

  void end_hold(Core& core, waiter_type& w) noexcept {
    with_lock(core, [&] { drop_hold(core, w); });
    announce_end_of_hold();
  }

  /// For when every other thread has vanished, though its stack can still be read.
  void forget_others(Core& core) noexcept {
    for (waiter_type *w = queue_.front(), *next = nullptr; w != nullptr; w = next) {
      next = queue_.after(w);
      if (w->thread != hooks<P>::thread()) withdraw(core, *w);
    }
  }

 private:
  template <class Work>
  void with_lock(Core& core, Work work) noexcept {
    insist(core, [&](access& a) {
      if (const locked guard(a, lock_); guard) work();
    });
  }

  waiter_type* first_present(waiter_type* w) const noexcept {
    while (w != nullptr && !w->is_present) w = queue_.after(w);
    return w;
  }

  void press(Core& core, const waiter_type& w, uint32_t change) noexcept {
    count_.fetch_add(change);
    for (const block_request<P>* r = w.first; r != w.end; ++r) {
      core.supply.zone(r->pages.zone).waiters.fetch_add(change);
      if (r->pool != nullptr) core.supply.zone(r->pages.zone).block_waiters.fetch_add(change);
    }
    if (w.lacks_quota) core.supply.shared().waiters.fetch_add(change);
  }

  void drop_hold(Core& core, waiter_type& w) noexcept {
    const unsigned zone = w.held_zone.exchange(no_home);
    if (zone == no_home) return;
    core.supply.zone(zone).end_hold(core.supply.shared());
    holders_[zone] = nullptr;
  }

  void announce_end_of_hold() noexcept {
    hold_ended.signal();
    supply.signal();
  }

  void withdraw(Core& core, waiter_type& w) noexcept {
    drop_hold(core, w);
    press(core, w, UINT32_MAX);
    queue_.remove(&w);
  }

  atomic<uint32_t> count_;
  heap_lock<P> lock_;
  ring<waiter_type> queue_;
  waiter_type* holders_[hooks<P>::zone_count]{};
  uint32_t tickets_ = 0;
  event<P> turns_[8];
};

}  // namespace kmem::detail
