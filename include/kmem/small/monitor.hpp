#pragma once

#include <kmem/platform/lock.hpp>
#include <kmem/platform/pin.hpp>

namespace kmem::detail {

/// A small heap's one lock, and its one place to wait. On one CPU it only masks, and needs no atomic instruction.
template <class P>
class monitor {
 public:
  class guard : immovable {
   public:
    explicit guard(monitor& m) noexcept : monitor_(m) {
      if constexpr (hooks<P>::multiprocessor) monitor_.lock_.lock();
    }
    ~guard() {
      if constexpr (hooks<P>::multiprocessor) monitor_.lock_.unlock();
    }

   private:
    slow_path_pin<P> masked_;
    monitor& monitor_;
  };

  template <class Work>
  KMEM_WARM auto with(Work work) noexcept {
    const guard g(*this);
    return work();
  }

  /// Read it, test the condition, then wait: a signal after the read ends the wait.
  uint32_t read() noexcept {
    return with([&] { return changes_.own_value(); });
  }

  void signal() noexcept {
    if constexpr (Waits<P>) {
      bool anyone = false;
      {
        const guard g(*this);
        changes_.template store<relaxed>(changes_.own_value() + 1);
        anyone = sleepers_ != 0;
      }
      if (anyone) hooks<P>::wake(changes_.address());
    }
  }

  /// May return early.
  void wait(uint32_t seen, uint64_t timeout = forever) noexcept {
    with([&] { ++sleepers_; });
    hooks<P>::wait(changes_.address(), seen, timeout);
    with([&] { --sleepers_; });
  }

  /// Returns when `done()`, which runs under the lock, is true; or at the deadline.
  template <class Done>
  void await(Done done, uint64_t deadline = forever) noexcept {
    for (uint32_t seen = read(); !with(done) && !hooks<P>::is_past(deadline); seen = read()) {
      wait(seen, deadline == forever ? forever : deadline - lesser(deadline, hooks<P>::now()));
    }
  }

 private:
  [[no_unique_address]] only_if<hooks<P>::multiprocessor, lock_of<P>> lock_{};
  atomic<uint32_t> changes_;
  uint32_t sleepers_ = 0;
};

/// As `reclaim_ban`, with a lock in place of atomics, and room for few threads.
template <class P>
class small_ban {
  using guard = typename monitor<P>::guard;

 public:
  class scope : immovable {
   public:
    explicit scope(small_ban& ban) noexcept : ban_(ban) {
      const uintptr_t self = hooks<P>::thread();
      const guard g(ban_.lock_);
      while (place_ != places && ban_.threads_[place_] != 0) ++place_;
      place_ != places ? void(ban_.threads_[place_] = self) : void(++ban_.unlisted_);
    }

    ~scope() {
      const guard g(ban_.lock_);
      place_ != places ? void(ban_.threads_[place_] = 0) : void(--ban_.unlisted_);
    }

   private:
    small_ban& ban_;
    unsigned place_ = 0;
  };

  bool binds_caller() noexcept {
    const uintptr_t self = hooks<P>::thread();
    const guard g(lock_);
    bool bound = unlisted_ != 0;
    for (const uintptr_t thread : threads_) bound = bound || thread == self;
    return bound;
  }

 private:
  static constexpr unsigned places = 8;

  monitor<P> lock_;
  uintptr_t threads_[places]{};
  unsigned unlisted_ = 0;
};

}  // namespace kmem::detail
