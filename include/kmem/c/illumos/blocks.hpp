#pragma once

#include <kmem/compat/illumos/sys/kmem.h>

#include <kmem/c/binding.hpp>

namespace kmem::detail::illumos {

/// The SleepPolicy that `KM_` flags stand for.
template <class Binding>
struct by_flags {
  int flags;

  block acquire(auto attempt) const noexcept {
    const auto adjusted = [&](request r) noexcept {
      r.emergency = r.emergency || (flags & KM_PUSHPAGE) != 0;
      if ((flags & KM_NOSLEEP_LAZY) == KM_NOSLEEP_LAZY) r.up_to = effort::at_hand;
      if ((flags & KM_PANIC) != 0) {
        r.up_to = lesser(r.up_to, effort::reclaim);
        r.may_fail = false;
      }
      return attempt(r);
    };
    auto sleeping = Binding::sleeping;
    auto non_sleeping = Binding::non_sleeping;
    return (flags & KM_NOSLEEP) != 0 ? non_sleeping.acquire(adjusted) : sleeping.acquire(adjusted);
  }
};

template <class Binding>
KMEM_INLINE void check_flags(int flags, int known, size_t size, caller from) noexcept {
  if constexpr (bound_options<Binding>::check_flags) {
    constexpr auto fail = diagnose<bound_platform<Binding>, bound_options<Binding>>;
    const call c{from, nullptr, size, false};
    const auto shown = static_cast<unsigned>(flags);
    if ((flags & ~known) != 0) fail(c, nullptr, nullptr, "unknown flags 0x%x in 0x%x", shown & ~unsigned(known), shown);
    if ((flags & known & KM_NOSLEEP_LAZY) == KM_NORMALPRI) {
      fail(c, nullptr, nullptr, "contradictory flags 0x%x: KM_NORMALPRI needs KM_NOSLEEP", shown);
    }
  }
}

inline constexpr int km_flags = KM_NOSLEEP | KM_PANIC | KM_PUSHPAGE | KM_NORMALPRI;

template <class Binding, class Zero>
KMEM_NOINLINE void* alloc_by_flags(size_t size, int flags, caller from, Zero zero) noexcept {
  if (size == 0 && (flags & KM_NOSLEEP) == 0) {
    using P = bound_platform<Binding>;
    if (kmem_panic_zerosized != 0) die<P>("%s(0): a request that may sleep has size 0", from.function);
    if (kmem_warn_zerosized != 0) warn<P>("%s(0): a request that may sleep has size 0", from.function);
  }
  return bound_allocator<Binding>(by_flags<Binding>{flags}, zero).allocate(size, 1, from);
}

/// The flags matter only when the CPU's cache has nothing.
template <class Binding, class Zero>
KMEM_INLINE void* alloc(size_t size, int flags, Zero zero, caller from) noexcept {
  check_flags<Binding>(flags, km_flags, size, from);
  if (void* p = bound_take_cached<Binding>(size, zero); KMEM_LIKELY(p != nullptr)) return p;
  return alloc_by_flags<Binding>(size, flags, from, zero);
}

}  // namespace kmem::detail::illumos
