// Sleeping, built on the platform's `wait` and `wake`. Without those, a wait spins.
#pragma once

#include <kmem/platform/platform.hpp>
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
    for (uint32_t seen = unlocked_.read(); held_.exchange(1) != 0; seen = unlocked_.read()) unlocked_.wait(seen);
  }

  void unlock() noexcept {
    held_.store(0);
    unlocked_.signal();
  }

 private:
  atomic<uint32_t> held_;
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
