#pragma once

#include <kmem/support/request.hpp>

namespace kmem {
namespace detail {

struct attempt_archetype {
  block operator()(const request&) const noexcept;
};

template <class P>
concept NeverFails = P::never_fails;
template <class P>
concept NeedsClock = P::needs_clock;

}  // namespace detail

/// Decides what happens when no block is at hand. `attempt(request)` asks the source, and may be called many times.
/// A policy may also declare `static constexpr bool never_fails` or `needs_clock`.
template <class P>
concept SleepPolicy = requires(P& policy, detail::attempt_archetype attempt) {
  { policy.acquire(attempt) } noexcept -> detail::Same<block>;
};

/// Waits for memory. Never null for a size above 0.
struct may_sleep {
  static constexpr bool never_fails = true;
  KMEM_INLINE static block acquire(auto attempt) noexcept { return attempt(request{}); }
};

/// Legal in an interrupt. Null if there is no memory.
struct no_sleep {
  KMEM_INLINE static block acquire(auto attempt) noexcept {
    return attempt(request{.up_to = effort::flush, .may_fail = true});
  }
};

/// Waits, and gives null when the time is up.
template <uint32_t Milliseconds>
struct sleep_at_most {
  static_assert(Milliseconds != no_timeout, "kmem: sleep_at_most needs a finite time; use may_sleep");
  static constexpr bool needs_clock = true;
  KMEM_INLINE static block acquire(auto attempt) noexcept {
    return attempt(request{.may_fail = true, .timeout_ms = Milliseconds});
  }
};

/// Legal in an interrupt. Panics if there is no memory.
struct panic_if_empty {
  static constexpr bool never_fails = true;
  KMEM_INLINE static block acquire(auto attempt) noexcept { return attempt(request{.up_to = effort::flush}); }
};

}  // namespace kmem
