#pragma once

#include <kmem/platform/hooks.hpp>
#include <kmem/support/atomic.hpp>

namespace kmem::detail {

/// What a thread can be in the middle of, as far as the heap needs to know.
enum class activity : uint8_t {
  grow_hook,
  nested_grow_hook,
  reclaimer,
  destructor,
  no_sleep_scope,
  no_io_scope,
  no_file_system_scope,
  count,
};

/// The threads that are in one activity, without thread-local storage or a lock. The table can be full, and each user
/// then takes the side that is safe.
template <class P, activity>
class thread_set {
 public:
  /// Makes the calling thread a member for a scope. False if the set is full.
  class member : immovable {
   public:
    explicit member(thread_set& set) noexcept : set_(set) {
      const uintptr_t self = hooks<P>::thread();
      for (atomic<uintptr_t>& slot : set.slots_) {
        uintptr_t vacant = 0;
        if (slot.load<relaxed>() != 0 || !slot.compare_exchange(vacant, self)) continue;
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

  KMEM_WARM bool has_caller() const noexcept { return count_.load<relaxed>() != 0 && search(); }

 private:
  static constexpr unsigned places = hooks<P>::multiprocessor || Waits<P> ? 128 + 2 * hooks<P>::cpu_count : 8;

  KMEM_NOINLINE bool search() const noexcept {
    const uintptr_t self = hooks<P>::thread();
    for (const atomic<uintptr_t>& slot : slots_) {
      if (slot.load<relaxed>() == self) return true;
    }
    return false;
  }

  atomic<uintptr_t> slots_[places];
  atomic<uint32_t> count_;
};

template <HasThreadStorage P, activity Which>
class thread_set<P, Which> {
 public:
  class member : immovable {
   public:
    explicit member(thread_set&) noexcept { ++P::thread_storage::depth(Which); }
    ~member() { --P::thread_storage::depth(Which); }
    constexpr explicit operator bool() const noexcept { return true; }
  };

  KMEM_WARM static bool has_caller() noexcept { return P::thread_storage::depth(Which) != 0; }
};

}  // namespace kmem::detail
