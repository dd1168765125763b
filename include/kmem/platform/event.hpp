// Sleeping, built on the platform's `wait` and `wake`. Without those, a wait spins.
#pragma once

#include <kmem/platform/hooks.hpp>
#include <kmem/support/atomic.hpp>

namespace kmem::detail {

/// An event count. Read it, test the condition, then wait: a signal after the read ends the wait.
template <class P>
class event {
 public:
  uint32_t read() const noexcept { return count_.load(); }

  /// May return early.
  void wait(uint32_t seen, uint64_t timeout = forever) noexcept {
    sleepers_.fetch_add(1);
    if (read() == seen) hooks<P>::wait(count_.address(), seen, timeout);
    sleepers_.fetch_sub(1);
  }

  /// Returns false if `deadline` came before `done()` was true.
  template <class Done>
  bool await(Done done, uint64_t deadline = forever) noexcept {
    for (uint32_t seen = read(); !done(); seen = read()) {
      if (hooks<P>::is_past(deadline)) return false;
      wait(seen, deadline == forever ? forever : deadline - lesser(deadline, hooks<P>::now()));
    }
    return true;
  }

  /// Legal in any context. Calls the scheduler only if somebody sleeps.
  void signal() noexcept {
    count_.fetch_add(1);
    if (sleepers_.load() != 0) hooks<P>::wake(count_.address());
  }

 private:
  atomic<uint32_t> count_;
  atomic<uint32_t> sleepers_;
};

template <class P>
class mutex {
 public:
  void lock() noexcept {
    unlocked_.await([&] {
      uintptr_t nobody = 0;
      return owner_.compare_exchange(nobody, hooks<P>::thread());
    });
  }

  void unlock() noexcept {
    owner_.store(0);
    unlocked_.signal();
  }

  /// For when every other thread has vanished.
  void forget_others() noexcept {
    if (owner_.load() != hooks<P>::thread()) owner_.store(0);
  }

 private:
  atomic<uintptr_t> owner_;
  event<P> unlocked_;
};

/// Calls `lock` and `unlock` around a scope.
template <class Lockable>
class scoped : immovable {
 public:
  explicit scoped(Lockable& lockable) noexcept : lockable_(lockable) { lockable_.lock(); }
  ~scoped() { lockable_.unlock(); }

 private:
  Lockable& lockable_;
};

}  // namespace kmem::detail
