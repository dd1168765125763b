// Every access that the core shares between CPUs without a lock goes through this file.
#pragma once

#include <kmem/support/compiler.hpp>

namespace kmem::detail {

inline constexpr int relaxed = __ATOMIC_RELAXED;
inline constexpr int acquire = __ATOMIC_ACQUIRE;
inline constexpr int release = __ATOMIC_RELEASE;
inline constexpr int seq_cst = __ATOMIC_SEQ_CST;

/// Orders accesses as seen by an interrupt on the same CPU. Emits no instruction.
KMEM_INLINE void interrupt_fence() noexcept { __atomic_signal_fence(seq_cst); }

/// A CPU with no atomic instructions, such as a Cortex-M0, runs in order. The compiler would call a library even for
/// its loads and stores, which are all that a small heap needs.
inline constexpr bool has_atomics = __GCC_ATOMIC_POINTER_LOCK_FREE == 2;

/// Read-modify-writes are always sequentially consistent: none is on the fast path.
template <class T>
class atomic {
 public:
  constexpr atomic() noexcept = default;
  constexpr explicit atomic(T value) noexcept : value_(value) {}

  template <int Order = seq_cst>
  KMEM_INLINE T load() const noexcept {
    if constexpr (has_atomics) return __atomic_load_n(&value_, Order);
    const T value = *static_cast<const volatile T*>(&value_);
    return interrupt_fence(), value;
  }

  template <int Order = seq_cst>
  KMEM_INLINE void store(T value) noexcept {
    if constexpr (has_atomics) return __atomic_store_n(&value_, value, Order);
    interrupt_fence();
    *static_cast<volatile T*>(&value_) = value;
  }

  /// A read by the word's only writer. Unlike `load`, it folds into a comparison.
  KMEM_INLINE T own_value() const noexcept { return value_; }

  T exchange(T value) noexcept { return __atomic_exchange_n(&value_, value, seq_cst); }
  T fetch_add(T amount) noexcept { return __atomic_fetch_add(&value_, amount, seq_cst); }
  T fetch_sub(T amount) noexcept { return __atomic_fetch_sub(&value_, amount, seq_cst); }
  T fetch_or(T bits) noexcept { return __atomic_fetch_or(&value_, bits, seq_cst); }
  T fetch_and(T bits) noexcept { return __atomic_fetch_and(&value_, bits, seq_cst); }

  bool compare_exchange(T& expected, T desired) noexcept {
    return __atomic_compare_exchange_n(&value_, &expected, desired, false, seq_cst, seq_cst);
  }

  /// For a platform's `wait` and `wake`.
  const T* address() const noexcept { return &value_; }

 private:
  T value_{};
};

}  // namespace kmem::detail
