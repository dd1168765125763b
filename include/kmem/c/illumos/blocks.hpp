#pragma once

#include <kmem/compat/illumos/sys/kmem.h>

#include <kmem/c/strings.hpp>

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
    return sleep_if<Binding>{(flags & KM_NOSLEEP) == 0}.acquire(adjusted);
  }
};

template <class Binding>
KMEM_INLINE void check_flags(int flags, int known, size_t size, caller from) noexcept {
  if constexpr (bound_options<Binding>::check_flags) {
    const auto shown = static_cast<unsigned>(flags);
    require_known_flags<Binding>(shown, static_cast<unsigned>(known), size, from);
    if ((flags & KM_NOSLEEP_LAZY) == KM_NORMALPRI) {
      refuse_flags<Binding>(asking(from, size), shown, "KM_NORMALPRI needs KM_NOSLEEP");
    }
  }
}

inline constexpr int km_flags = KM_NOSLEEP | KM_PANIC | KM_PUSHPAGE | KM_NORMALPRI;

template <class Binding>
KMEM_COLD void report_size_0(int flags, caller from) noexcept {
  // Only these callers count on a result that is not NULL.
  if (flags != KM_SLEEP && (flags & KM_PANIC) == 0) return;
  using P = bound_platform<Binding>;
  const char* kind = (flags & KM_NOSLEEP) == 0 ? "may sleep" : "may not fail";
  if (kmem_panic_zerosized != 0) die<P>("%s(0): a request that %s has size 0", from.function, kind);
  if (kmem_warn_zerosized != 0) warn<P>("%s(0): a request that %s has size 0", from.function, kind);
}

template <class Binding, class Zero>
KMEM_HOT void* alloc_by_flags(size_t size, int flags, caller from, Zero zero) noexcept {
  if (size == 0) report_size_0<Binding>(flags, from);
  return bound_allocator<Binding>(by_flags<Binding>{flags}, zero).allocate(size, 1, from);
}

/// The flags matter only when the CPU's cache has nothing.
template <class Binding, class Zero>
KMEM_INLINE void* alloc(size_t size, int flags, Zero zero, caller from) noexcept {
  check_flags<Binding>(flags, km_flags, size, from);
  if (void* p = bound_take_cached<Binding>(size, zero); KMEM_LIKELY(p != nullptr)) return p;
  return alloc_by_flags<Binding>(size, flags, from, zero);
}

template <class Binding>
char* duplicate(const char* text, caller from) noexcept {
  return copy_text<Binding>(text, checked_length<Binding>(text, unlimited, from), true, from);
}

}  // namespace kmem::detail::illumos
