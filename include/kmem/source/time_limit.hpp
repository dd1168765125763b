#pragma once

#include <kmem/platform/hooks.hpp>
#include <kmem/platform/platform.hpp>

namespace kmem::detail {

/// A request's timeout, spread over several waits. Without a clock it never runs out.
template <class P>
class time_limit {
 public:
  static constexpr uint64_t millisecond = 1000000;

  explicit time_limit(uint32_t timeout_ms) noexcept
      : end_(HasClock<P> && timeout_ms != no_timeout ? hooks<P>::now() + timeout_ms * millisecond : forever) {}

  bool expired() const noexcept { return left() == 0; }

  /// For a platform's `wait`.
  uint64_t left() const noexcept { return end_ == forever ? forever : end_ - lesser(end_, hooks<P>::now()); }

  time_limit sooner(const time_limit& other) const noexcept { return end_ < other.end_ ? *this : other; }

  /// The same terms, with the time that is left. It is rounded up, so a wait that uses all of it ends `expired`.
  request applied_to(request terms) const noexcept {
    if (end_ == forever) return terms;
    // Long division by hand: a 32-bit kernel may lack the routine for 64 bits.
    const uint64_t time = left();
    uint32_t whole = 0;
    for (uint32_t bit = uint32_t{1} << 31; bit != 0; bit >>= 1) {
      if ((whole | bit) * millisecond < time) whole |= bit;
    }
    terms.timeout_ms = time == 0 ? 0 : whole + 1;
    return terms;
  }

 private:
  uint64_t end_;
};

/// Whether the request asks to wait, and the caller is able to.
template <class P>
bool can_wait_for(const request& terms) noexcept {
  return Waits<P> && terms.up_to == effort::wait && hooks<P>::where() == context::thread;
}

}  // namespace kmem::detail
