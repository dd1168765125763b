#pragma once

#include <kmem/page/quota.hpp>
#include <kmem/platform/event.hpp>

namespace kmem::detail {

/// The callers that wait for memory, oldest first.
///
/// A free wakes the oldest. Whoever tries and fails passes a baton to the next, so every waiter gets a look at every
/// free. If the oldest keeps failing while memory comes free, it holds that memory back from everyone else for a
/// while, then lets go for as long, and tries again for twice as long.
template <class P, class Options>
class wait_queue {
 public:
  static constexpr uint64_t millisecond = 1000000;

  struct waiter : immovable {
    unsigned zone = 0;
    uint64_t deadline = forever;
    uint64_t retry_at = forever;  // when to leave the queue, in order to reclaim and grow again

   private:
    friend class wait_queue;
    friend class ring<waiter>;

    waiter *next = nullptr, *previous = nullptr;
    uint64_t ticket = 0;  // kept between visits to the queue
    event<P> baton;
    uint32_t looked_at = 0;    // the count of frees before the last chores
    bool passed_over = false;  // memory came free since it last slept, and was not enough
    bool holding = false;
    uint64_t hold_length = shortest_hold;
    uint64_t next_change = 0;  // the end of the hold, or the earliest start of the next
    uint64_t ticks = 0;        // stands in for a clock
  };

  /// Says that memory came free. Legal in any context.
  void notify() noexcept {
    if (waiting_.load() != 0) supply_.signal();
  }

  /// After a fork. The count stays as it is, as the caller may be in it; one that is too high only costs a signal.
  void forget_others() noexcept {
    new (at{&mutex_}) mutex<P>;
    queue_ = {};
    held_.store(false);
  }

  /// Lets a hold that is under way run out.
  void yield_to_holder(const quota<Options>& pages, unsigned zone, uint64_t deadline) noexcept {
    for (const uint32_t seen = hold_ended_.read(); pages.holds_back(zone) && hold_ended_.read() == seen;) {
      if (hooks<P>::now() >= deadline) return;
      hold_ended_.wait(seen, time_until(deadline));
    }
  }

  /// Counts a caller as waiting for a scope, in the queue or out of it. From then on no free goes unnoticed.
  class watch : immovable {
   public:
    explicit watch(wait_queue& queue) noexcept : queue_(queue) { queue_.waiting_.fetch_add(1); }
    ~watch() { queue_.waiting_.fetch_sub(1); }

    /// Call this before the chores.
    void look(waiter& w) const noexcept { w.looked_at = queue_.supply_.read(); }

   private:
    wait_queue& queue_;
  };

  /// Calls `take` whenever it may succeed; it must not block, as others wait for the baton. Returns false at the
  /// deadline, at the time to retry, or when something has changed and `has_chores`: work that may block or call out.
  /// At the end of a hold, `keep` may claim what was held back, for the chores to use.
  template <class Take, class HasChores, class Keep>
  bool wait(waiter& w, quota<Options>& pages, Take take, HasChores has_chores, Keep keep) noexcept {
    join(w);
    bool taken = false;
    for (bool just_joined = true;; just_joined = false) {
      const uint32_t seen_baton = w.baton.read(), seen_supply = supply_.read();
      const bool oldest = is_oldest(w);
      taken = (oldest || !pages.holds_back(w.zone)) && take();
      const uint64_t time = now(w);
      if (taken || time >= w.deadline) break;
      bool chores_due = time >= w.retry_at || (seen_supply != w.looked_at && has_chores());
      if (w.holding && (!oldest || time >= w.next_change)) {
        chores_due = keep() || chores_due;
        end_hold(w, pages);
      } else if (!w.holding && oldest && w.passed_over && time >= w.next_change && (just_joined || !chores_due)) {
        begin_hold(w, pages);
      }
      if (chores_due && !w.holding) break;
      pass_baton(w);
      oldest ? pause(w, supply_, seen_supply) : pause(w, w.baton, seen_baton);
      w.passed_over = supply_.read() != seen_supply;
    }
    if (w.holding) end_hold(w, pages);
    leave(w);
    return taken;
  }

 private:
  // From a few time slices, in which small users finish with their blocks, to what a person would not yet notice.
  static constexpr uint64_t shortest_hold = 2 * millisecond;
  static constexpr uint64_t longest_hold = 128 * millisecond;

  // Without a clock, the shortest hold is 64 polls, and the pause after it 64 wake-ups.
  static constexpr uint64_t tick = shortest_hold / 64;

  static uint64_t now(const waiter& w) noexcept { return HasClock<P> ? hooks<P>::now() : w.ticks; }

  static uint64_t time_until(uint64_t time) noexcept {
    return time == forever ? forever : time - lesser(time, hooks<P>::now());
  }

  static void pause(waiter& w, event<P>& e, uint32_t seen) noexcept {
    w.ticks += tick;
    if (HasClock<P> || !w.holding) {
      return e.wait(seen, time_until(lesser(w.deadline, w.holding ? w.next_change : w.retry_at)));
    }
    for (; e.read() == seen && w.ticks < w.next_change; w.ticks += tick) hooks<P>::relax();
  }

  void begin_hold(waiter& w, quota<Options>& pages) noexcept {
    if (held_.exchange(true)) return;  // by a waiter that has yet to notice that it is no longer the oldest
    w.holding = true;
    w.next_change = now(w) + w.hold_length;
    pages.hold_back(w.zone);
  }

  void end_hold(waiter& w, quota<Options>& pages) noexcept {
    pages.stop_holding_back();
    held_.store(false);
    w.holding = false;
    w.next_change = now(w) + w.hold_length;
    w.hold_length = lesser(2 * w.hold_length, longest_hold);
    w.passed_over = false;
    hold_ended_.signal();
    supply_.signal();  // for the waiters that let the baton pass
  }

  void join(waiter& w) noexcept {
    const scoped guard(mutex_);
    if (w.ticket == 0) w.ticket = ++tickets_;
    waiter* place = queue_.front();
    while (place != nullptr && place->ticket < w.ticket) place = queue_.after(place);
    queue_.insert(place, &w);
  }

  void leave(waiter& w) noexcept {
    const scoped guard(mutex_);
    if (waiter* next = queue_.after(&w)) next->baton.signal();
    queue_.remove(&w);
  }

  bool is_oldest(const waiter& w) noexcept {
    const scoped guard(mutex_);
    return queue_.front() == &w;
  }

  void pass_baton(const waiter& w) noexcept {
    const scoped guard(mutex_);
    if (waiter* next = queue_.after(&w)) next->baton.signal();
  }

  atomic<uint32_t> waiting_;
  event<P> supply_;
  event<P> hold_ended_;
  atomic<bool> held_;
  mutex<P> mutex_;  // keeps a waiter, which lives on its stack, alive while it is signalled
  ring<waiter> queue_;
  uint64_t tickets_ = 0;
};

}  // namespace kmem::detail
