// Stands in for the library's header of this name, and shows every shared access to the simulated machine.
#pragma once

#include <kmem/support/compiler.hpp>

#include "machine.hpp"

namespace kmem::detail {

inline constexpr int relaxed = __ATOMIC_RELAXED;
inline constexpr int acquire = __ATOMIC_ACQUIRE;
inline constexpr int release = __ATOMIC_RELEASE;
inline constexpr int seq_cst = __ATOMIC_SEQ_CST;

template <class T>
class atomic {
  using site = explorer::site;

 public:
  constexpr atomic() noexcept = default;
  constexpr explicit atomic(T value) noexcept : value_(value) {}

  template <int Order = seq_cst>
  T load(site at = site::here()) const noexcept {
    T seen;
    __builtin_memcpy(&seen, explorer::machine::before_load(&value_, at), width);
    explorer::machine::after_access(at);
    return seen;
  }

  template <int Order = seq_cst>
  void store(T value, site at = site::here()) noexcept {
    if constexpr (Order == seq_cst) {
      exchange(value, at);
    } else {
      __builtin_memcpy(explorer::machine::before_delayed_store(&value_, at), &value_, width);
      value_ = value;
      explorer::machine::after_access(at);
    }
  }

  T own_value() const noexcept { return value_; }

  T exchange(T value, site at = site::here()) noexcept {
    return update(at, [&](T) { return value; });
  }
  T fetch_add(T amount, site at = site::here()) noexcept {
    return update(at, [&](T old) { return static_cast<T>(old + amount); });
  }
  T fetch_sub(T amount, site at = site::here()) noexcept {
    return update(at, [&](T old) { return static_cast<T>(old - amount); });
  }
  T fetch_or(T bits, site at = site::here()) noexcept {
    return update(at, [&](T old) { return static_cast<T>(old | bits); });
  }

  bool compare_exchange(T& expected, T desired, site at = site::here()) noexcept {
    const T wanted = expected;
    expected = update(at, [&](T old) { return old == wanted ? desired : old; });
    return expected == wanted;
  }

  const T* address() const noexcept { return &value_; }

 private:
  static constexpr size_t width = sizeof(T);  // NOLINT(bugprone-sizeof-expression): T may well be a pointer
  static_assert(width <= sizeof(uint64_t));

  T update(site at, auto change) noexcept {
    explorer::machine::before_update(&value_, at);
    const T old = value_;
    value_ = change(old);
    explorer::machine::after_access(at);
    return old;
  }

  T value_{};
};

/// The calls into the machine already keep the compiler from moving accesses.
inline void interrupt_fence() noexcept {}

}  // namespace kmem::detail
