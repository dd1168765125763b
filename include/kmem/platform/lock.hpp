#pragma once

#include <kmem/platform/platform.hpp>
#include <kmem/support/atomic.hpp>

namespace kmem::detail {

template <class P>
class spin_lock {
 public:
  bool try_lock() noexcept { return held_.load<relaxed>() == 0 && held_.exchange(1) == 0; }
  void unlock() noexcept { held_.store<release>(0); }

  void lock() noexcept {
    while (!try_lock()) hooks<P>::relax();
  }

 private:
  atomic<uint32_t> held_;
};

template <class P>
struct lock_choice {
  using type = spin_lock<P>;
};

template <class P>
  requires requires { typename P::lock; }
struct lock_choice<P> {
  using type = typename P::lock;
};

template <class P>
using lock_of = typename lock_choice<P>::type;

/// The right to touch a heap's shared state. Its holder is pinned to a CPU that is marked busy, holds at most one lock
/// at a time, and calls nothing that could sleep or come back to the heap.
template <class P>
class access : immovable {
 public:
  /// False in a call that has interrupted the allocator, which may hold the very lock that is wanted.
  bool may_spin() const noexcept { return hooks<P>::solitary || locking_ == locking::spin; }

  /// False during a fork, which would leave the child without a whole list that is taken out for a moment.
  bool may_search_deferred() const noexcept { return locking_ == locking::attempt; }

  [[nodiscard]] KMEM_INLINE bool lock(lock_of<P>& lock) noexcept {
    if (KMEM_UNLIKELY(!may_spin())) return locking_ == locking::attempt && try_briefly(lock);
    lock.lock();
    return true;
  }

  /// Notes that memory came free, so that sleepers are woken when the access ends.
  void note_supply() noexcept { supplied_ = true; }

 protected:
  enum class locking : uint8_t { spin, attempt, never };

  locking locking_ = locking::spin;
  bool supplied_ = false;

 private:
  KMEM_COLD static bool try_briefly(lock_of<P>& lock) noexcept {
    // Enough to outlast most critical sections on another CPU; our own CPU will never let go.
    for (unsigned tries = hooks<P>::multiprocessor ? 16 : 1; tries != 0; --tries) {
      if (lock.try_lock()) return true;
    }
    return false;
  }
};

/// Holds a lock for a scope, if the access could get it.
template <class P>
class locked : immovable {
 public:
  locked(access<P>& a, lock_of<P>& lock) noexcept : lock_(a.lock(lock) ? &lock : nullptr) {}
  ~locked() {
    if (lock_ != nullptr) lock_->unlock();
  }
  explicit operator bool() const noexcept { return lock_ != nullptr; }

 private:
  lock_of<P>* lock_;
};

template <class P>
  requires(hooks<P>::solitary)
class locked<P> : immovable {
 public:
  locked(access<P>&, lock_of<P>&) noexcept {}
  explicit operator bool() const noexcept { return true; }
};

}  // namespace kmem::detail
