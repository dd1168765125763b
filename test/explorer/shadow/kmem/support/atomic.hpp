// Stands in for the library's header of this name, and shows every atomic access to the simulated machine.
#pragma once

#include <kmem/support/compiler.hpp>

#include "machine.hpp"

// Keeps the race detector from taking the simulation of an atomic access for a plain one.
#define EXPLORER_UNSEEN __attribute__((__no_sanitize__("thread")))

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
  EXPLORER_UNSEEN T load(site at = site::here()) const noexcept {
    static_assert(Order != release && __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);
    const uint64_t bits = explorer::machine::load(&value_, width, Order, at);
    T seen;
    __builtin_memcpy(&seen, &bits, width);
    return seen;
  }

  template <int Order = seq_cst>
  EXPLORER_UNSEEN void store(T value, site at = site::here()) noexcept {
    static_assert(Order != acquire);
    const uint64_t old = explorer::machine::begin_store(&value_, width, false, at);
    value_ = value;
    explorer::machine::end_store(&value_, width, old, Order, at);
  }

  T own_value(site at = site::here()) const noexcept {
    explorer::machine::check_own_value(&value_, width, at);
    return value_;
  }

  T exchange(T value, site at = site::here()) noexcept {
    return update(at, [=](T) { return value; });
  }
  T fetch_add(T amount, site at = site::here()) noexcept {
    return update(at, [=](T old) { return static_cast<T>(old + amount); });
  }
  T fetch_sub(T amount, site at = site::here()) noexcept {
    return update(at, [=](T old) { return static_cast<T>(old - amount); });
  }
  T fetch_or(T bits, site at = site::here()) noexcept {
    return update(at, [=](T old) { return static_cast<T>(old | bits); });
  }
  T fetch_and(T bits, site at = site::here()) noexcept {
    return update(at, [=](T old) { return static_cast<T>(old & bits); });
  }

  /// `expected` is plain data, and may be shared.
  bool compare_exchange(T& expected, T desired, site at = site::here()) noexcept {
    const T wanted = expected, found = swap_if(wanted, desired, at);
    if (found != wanted) expected = found;
    return found == wanted;
  }

  const T* address() const noexcept { return &value_; }

 private:
  static constexpr unsigned width = sizeof(T);  // NOLINT(bugprone-sizeof-expression): T may well be a pointer
  static_assert(width <= sizeof(uint64_t));

  EXPLORER_UNSEEN T update(site at, auto change) noexcept {
    const uint64_t bits = explorer::machine::begin_store(&value_, width, true, at);
    const T old = value_;
    value_ = change(old);
    explorer::machine::end_store(&value_, width, bits, seq_cst, at);
    return old;
  }

  /// One that fails is only a load, and releases nothing.
  EXPLORER_UNSEEN T swap_if(T wanted, T desired, site at) noexcept {
    const uint64_t bits = explorer::machine::begin_store(&value_, width, true, at);
    const T old = value_;
    if (old == wanted) {
      value_ = desired;
      explorer::machine::end_store(&value_, width, bits, seq_cst, at);
    } else {
      explorer::machine::end_without_store(at);
    }
    return old;
  }

  T value_{};
};

/// The calls into the machine already keep the compiler from moving accesses.
inline void interrupt_fence() noexcept {}

}  // namespace kmem::detail

#undef EXPLORER_UNSEEN
