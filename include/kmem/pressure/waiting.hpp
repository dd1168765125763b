#pragma once

#include <kmem/pressure/hold.hpp>

namespace kmem::detail {

enum class wait_outcome : uint8_t { served, has_chores, time_is_up };

/// One waiter's time in the queue. It may leave for chores, which are whatever could block, and keeps its place.
template <class Core>
class waiting : immovable {
  using P = typename Core::platform;

 public:
  waiting(Core& core, waiter<P>& w) noexcept : core_(core), waiter_(w), hold_(core, w, now()) {}

  /// Without a clock, time is counted in polls and wake-ups.
  uint64_t now() const noexcept { return HasClock<P> ? hooks<P>::now() : ticks_; }

  /// Call this before the chores, so that nothing which happens during them is missed.
  void note_chores_begin() noexcept { seen_at_chores_ = core_.waiters.supply.read(); }

  /// A holder's only chore is to run destructors: the newcomers that it waits for may be in their queue.
  bool is_holder() const noexcept { return hold_.is_on(); }

  /// `Request` has `attempt_without_blocking(is_holder)`, `is_hindered()`, `has_destructors()` and `has_chores()`.
  template <class Request>
  KMEM_NOINLINE wait_outcome until(uint64_t deadline, uint64_t chores_at, Request& r) noexcept {
    auto& queue = core_.waiters;
    wait_outcome outcome = wait_outcome::served;
    for (bool first = true;; first = false) {
      const uint32_t supply = queue.supply.read(), turn = queue.turn_of(waiter_).read();
      const bool leads = queue.attend(core_, waiter_) || hold_.is_on();
      const bool is_due = now() >= lesser(lesser(deadline, chores_at), hold_.next_change());
      if (waiter_.has_turn.exchange(false) || leads || first || is_due || r.is_hindered()) {
        if (r.attempt_without_blocking(hold_.is_on())) break;
        if (supply != seen_at_attempt_) hold_.note_passed_over();
        seen_at_attempt_ = supply;
        outcome = now() >= deadline ? wait_outcome::time_is_up : wait_outcome::has_chores;
        if (now() >= deadline) break;
        queue.pass_turn(core_, waiter_, true);
        const bool was_on = hold_.is_on();
        hold_.review(now());
        if (!hold_.is_on() && (now() >= chores_at || (supply != seen_at_chores_ && r.has_chores()))) break;
        if (hold_.is_on() && supply != seen_at_chores_ && r.has_destructors()) break;
        outcome = wait_outcome::served;
        if (hold_.is_on() != was_on) continue;
      }
      const uint64_t end = lesser(deadline, lesser(hold_.next_change(), hold_.is_on() ? forever : chores_at));
      const bool polls = r.is_hindered() || (!HasClock<P> && (hold_.is_on() || deadline != forever));
      leads ? pause(queue.supply, supply, end, polls) : pause(queue.turn_of(waiter_), turn, end, polls);
    }
    queue.pass_turn(core_, waiter_, false);
    return outcome;
  }

 private:
  // Without a clock, the shortest hold is 64 polls, and the pause before it 64 wake-ups.
  static constexpr uint64_t tick = 2 * millisecond / 64;

  void pause(event<P>& e, uint32_t seen, uint64_t end, bool polls) noexcept {
    ticks_ += tick;
    if (!polls) return e.wait(seen, !HasClock<P> || end == forever ? forever : end - lesser(end, now()));
    for (unsigned turn = 0; turn != 64 && e.read() == seen && now() < end; ++turn, ticks_ += tick)
      hooks<P>::back_off(turn);
  }

  Core& core_;
  waiter<P>& waiter_;
  uint64_t ticks_ = 0;
  uint32_t seen_at_chores_ = core_.waiters.supply.read() - 1;
  uint32_t seen_at_attempt_ = seen_at_chores_ + 1;
  hold_policy<Core> hold_;
};

}  // namespace kmem::detail
