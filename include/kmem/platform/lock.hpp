// The heap's spin locks. The rule: nobody waits without bound for a CPU that can be interrupted or preempted, since the
// waiter may hold a lock of its own that the other CPU's interrupt wants. So taking a lock can fail, and is then said
// to *balk*. Every user of a lock has a way on without it.
#pragma once

#include <kmem/platform/hooks.hpp>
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

enum class lock_mode : uint8_t {
  wait,     ///< For as long as the rule allows.
  attempt,  ///< This CPU may hold the lock already, in the code that was interrupted.
  never,    ///< The heap is suspended.
};

template <class P>
class heap_lock {
 public:
  KMEM_WARM bool lock(lock_mode mode) noexcept {
    if constexpr (!hooks<P>::holders_stall) {
      if (KMEM_UNLIKELY(mode != lock_mode::wait)) return contend(mode);
      lock_.lock();
    } else {
      if (KMEM_UNLIKELY(mode == lock_mode::never || !lock_.try_lock()) && !contend(mode)) return false;
      if (KMEM_UNLIKELY(stalled_.load<relaxed>())) stalled_.store<relaxed>(false);
    }
    return true;
  }

  KMEM_WARM void unlock() noexcept { lock_.unlock(); }

 private:
  KMEM_NOINLINE bool contend(lock_mode mode) noexcept {
    if (mode == lock_mode::never || !hooks<P>::multiprocessor) return false;
    if (mode == lock_mode::attempt) {
      // Enough to outlast most critical sections on another CPU; our own will never let go.
      for (unsigned tries = 16; tries != 0; --tries) {
        if (lock_.try_lock()) return true;
      }
    } else if constexpr (hooks<P>::holders_stall) {
      // One caller's wait serves all: later ones take only its last turns, in which a preempted holder may run.
      constexpr unsigned most = hooks<P>::max_spins;
      for (unsigned turn = stalled_.load<relaxed>() ? most - lesser(most, 2U) : 0; turn != most; ++turn) {
        hooks<P>::back_off(turn);
        if (lock_.try_lock()) return true;
      }
      stalled_.store<relaxed>(true);
    }
    return false;
  }

  lock_of<P> lock_{};
  atomic<bool> stalled_;
};

/// Work that is due when an access ends, because it must not be done while pinned.
namespace due {
inline constexpr unsigned wake_waiters = 1;
inline constexpr unsigned wake_reaper = 2;
inline constexpr unsigned return_loans = 4;
inline constexpr unsigned check_resident = 8;  // pages came into use that cost nothing before
inline constexpr unsigned age_own_cache = 16;
inline constexpr unsigned age_all_caches = 32;
inline constexpr unsigned feed_caches = 64;       // they need a page for themselves, and only a loan can bring one
inline constexpr unsigned run_destructors = 128;  // on the reaper's thread
}  // namespace due

/// The right to touch a heap's shared state. Its holder is pinned to a CPU that is marked busy, holds at most one lock
/// at a time, does a bounded amount of work, and calls nothing that could sleep or come back to the heap.
class access : immovable {
 public:
  /// Whether a lock could not be had, so that a failure says nothing about the heap's memory.
  bool balked() const noexcept { return balked_; }

  /// Whether locks can be counted on. If not, the caller should take as little as will do.
  bool unhindered() const noexcept { return mode_ == lock_mode::wait && !balked_; }

  /// Whether a search ran out of steps, and the next access would get further.
  bool is_unfinished() const noexcept { return unfinished_; }
  void note_unfinished() noexcept { unfinished_ = true; }

  void note(unsigned work) noexcept { due_ |= work; }
  void note_balk() noexcept { balked_ = true; }
  lock_mode mode() const noexcept { return mode_; }

 protected:
  unsigned due_ = 0;
  lock_mode mode_ = lock_mode::wait;
  bool balked_ = false;
  bool unfinished_ = false;
};

/// Holds a lock for a scope, if the access could get it.
template <class P>
class locked : immovable {
 public:
  KMEM_WARM locked(access& a, heap_lock<P>& lock) noexcept : lock_(lock.lock(a.mode()) ? &lock : nullptr) {
    if (KMEM_UNLIKELY(lock_ == nullptr)) a.note_balk();
  }
  KMEM_WARM ~locked() {
    if (lock_ != nullptr) lock_->unlock();
  }
  explicit operator bool() const noexcept { return lock_ != nullptr; }

 private:
  heap_lock<P>* lock_;
};

template <class P>
  requires(hooks<P>::solitary)
class locked<P> : immovable {
 public:
  KMEM_WARM locked(access&, heap_lock<P>&) noexcept {}
  constexpr explicit operator bool() const noexcept { return true; }
};

}  // namespace kmem::detail
