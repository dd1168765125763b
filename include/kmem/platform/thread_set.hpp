#pragma once

#include <kmem/platform/platform.hpp>
#include <kmem/support/atomic.hpp>

namespace kmem::detail {

/// The threads that are inside some scope, without thread-local storage or a lock.
template <class P>
class thread_set {
 public:
  /// Makes the calling thread a member for a scope, unless the set is full.
  class member : immovable {
   public:
    explicit member(thread_set& set) noexcept : set_(set) {
      for (atomic<uintptr_t>& slot : set.slots_) {
        uintptr_t vacant = 0;
        if (slot.load<relaxed>() != 0 || !slot.compare_exchange(vacant, hooks<P>::thread())) continue;
        slot_ = &slot;
        set.count_.fetch_add(1);
        return;
      }
    }

    ~member() {
      if (slot_ == nullptr) return;
      set_.count_.fetch_sub(1);
      slot_->store<release>(0);
    }

    explicit operator bool() const noexcept { return slot_ != nullptr; }

   private:
    thread_set& set_;
    atomic<uintptr_t>* slot_ = nullptr;
  };

  /// How many such scopes the calling thread is inside.
  unsigned depth() const noexcept {
    if (count_.load<relaxed>() == 0) return 0;
    const uintptr_t self = hooks<P>::thread();
    unsigned found = 0;
    for (const atomic<uintptr_t>& slot : slots_) found += slot.load<relaxed>() == self ? 1U : 0U;
    return found;
  }

  /// After a fork, when the other threads are gone.
  void forget_others() noexcept {
    for (atomic<uintptr_t>& slot : slots_) {
      if (slot.load() != hooks<P>::thread() && slot.exchange(0) != 0) count_.fetch_sub(1);
    }
  }

 private:
  atomic<uintptr_t> slots_[hooks<P>::multiprocessor || Waits<P> ? 64 : 8];
  atomic<uint32_t> count_;
};

}  // namespace kmem::detail
