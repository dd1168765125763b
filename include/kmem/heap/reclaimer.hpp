#pragma once

#include <kmem/platform/event.hpp>
#include <kmem/platform/report.hpp>
#include <kmem/platform/thread_set.hpp>
#include <kmem/support/list.hpp>

namespace kmem {

namespace detail {
template <class P>
class reclaimer_list;
}

/// What a reclaim callback may do. It runs only for the requests that allow all of it.
struct reclaim_needs {
  bool io = false;
  bool file_system = false;
};

/// A callback that frees memory when a heap runs short. It runs on the thread of a request that may sleep, with no
/// lock of the heap held, and never twice at once. Remove it from its heap before it is destroyed.
class reclaimer : detail::immovable {
 public:
  using function = void (*)(void* argument);

  constexpr reclaimer(function callback, void* argument, reclaim_needs needs = {}) noexcept
      : callback_(callback), argument_(argument), needs_(needs) {}

  void* argument() const noexcept { return argument_; }

  bool may_run_for(const request& r) const noexcept {
    return (r.allow_io || !needs_.io) && (r.allow_file_system || !needs_.file_system);
  }

 private:
  template <class P>
  friend class detail::reclaimer_list;
  friend class detail::ring<reclaimer>;

  reclaimer *next = nullptr, *previous = nullptr;
  function callback_;
  void* argument_;
  reclaim_needs needs_;
  bool leaving_ = false;
  bool again_ = false;
  unsigned pins_ = 0;
  uintptr_t runner_ = 0;
};

namespace detail {

template <class P>
class reclaimer_list {
 public:
  thread_set<P> callers;  // inside a callback of this list
  void add(reclaimer& r) noexcept {
    const scoped guard(mutex_);
    insert(nullptr, r);
  }

  /// Adds `r` under the lowest number that is free, to a list that is in order of `number_of`.
  template <class NumberOf>
  void add_numbered(reclaimer& r, NumberOf number_of) noexcept {
    const scoped guard(mutex_);
    size_t number = 0;
    reclaimer* place = list_.front();
    for (; place != nullptr && number_of(*place) == number; place = list_.after(place)) ++number;
    number_of(r) = number;
    insert(place, r);
  }

  /// Waits until `r` has finished, and keeps it from running again.
  void disable(reclaimer& r) noexcept {
    const scoped guard(mutex_);
    if (r.next == nullptr) die<P>("remove_reclaimer(%p): it was not added", static_cast<void*>(&r));
    if (Waits<P> && r.runner_ == hooks<P>::thread()) {
      die<P>("remove_reclaimer(%p): called from its own callback", static_cast<void*>(&r));
    }
    r.leaving_ = true;
    while (r.pins_ != 0) await_change();
  }

  void remove(reclaimer& r) noexcept {
    disable(r);
    const scoped guard(mutex_);
    list_.remove(&r);
    r.next = nullptr;
    r.leaving_ = false;
  }

  /// Calls `visit` on each that `wants` picks. One that is running on another thread is waited for if `patient`, and
  /// else passed over: a sleeper hears of its frees anyway, and must not depend on its return. Returns whether
  /// a callback was run for such a sleeper.
  template <class Wants, class Visit>
  bool for_each(bool patient, Wants wants, Visit visit) noexcept {
    const scoped guard(mutex_);
    bool ran_for_sleeper = false;
    for (reclaimer* r = list_.front(); r != nullptr; r = list_.after(r)) {
      if (r->leaving_ || !wants(*r)) continue;
      if (r->runner_ != 0 && !patient) {
        r->again_ = !HasClock<P>;  // with a clock, the sleeper comes back by itself
        continue;
      }
      ++r->pins_;
      while (r->runner_ != 0) await_change();
      r->runner_ = hooks<P>::thread();
      unlocked([&] { visit(*r); });
      while (r->again_) {
        r->again_ = false;
        ran_for_sleeper = true;
        unlocked([&] { run(*r); });
      }
      r->runner_ = 0;
      --r->pins_;
      changed_.signal();
    }
    return ran_for_sleeper;
  }

  void run(reclaimer& r) noexcept {
    as_caller([&] { r.callback_(r.argument_); });
  }

  template <class Work>
  void as_caller(Work work) noexcept {
    for (;; hooks<P>::relax()) {
      if (const typename thread_set<P>::member inside(callers); inside) return work();
    }
  }

  void lock() noexcept { mutex_.lock(); }
  void unlock() noexcept { mutex_.unlock(); }

  /// After a fork, when the other threads are gone.
  void forget_others() noexcept {
    callers.forget_others();
    for (reclaimer* r = list_.front(); r != nullptr; r = list_.after(r)) {
      if (r->runner_ != hooks<P>::thread()) r->runner_ = 0;
      r->pins_ = r->runner_ != 0 ? 1 : 0;
    }
  }

 private:
  void insert(reclaimer* place, reclaimer& r) noexcept {
    if (r.next != nullptr) die<P>("add_reclaimer(%p): it was added already", static_cast<void*>(&r));
    list_.insert(place, &r);
  }

  template <class Work>
  void unlocked(Work work) noexcept {
    mutex_.unlock();
    work();
    mutex_.lock();
  }

  void await_change() noexcept {
    const uint32_t seen = changed_.read();
    unlocked([&] { changed_.wait(seen); });
  }

  mutex<P> mutex_;
  event<P> changed_;
  ring<reclaimer> list_;
};

}  // namespace detail
}  // namespace kmem
