// What stands behind the C functions of any dialect.
#pragma once

#include <kmem/allocator.hpp>
#include <kmem/source/slab.hpp>
#include <kmem/source/umem.hpp>

namespace kmem {

/// Derive from this, restate the members that should differ, and pass the result to a dialect's `_WITH` macro.
/// Each call works on copies, so a member with state holds it by pointer.
template <auto& Heap>
struct c_binding {
  static constexpr auto& heap = Heap;  ///< For object caches, reaping, options and messages.

  static constexpr may_sleep sleeping{};
  static constexpr no_sleep non_sleeping{};
  static constexpr uninitialized zero{};  ///< The zeroing functions replace only its `on_allocate`.
  static constexpr double_word alignment{};
  static constexpr slab_source<Heap> source{};
  static constexpr umem_source<Heap> umem{};

  static constexpr int ddi_version = 7;  ///< For UnixWare: 1 to 7. An "mp" version counts as its number.
};

namespace detail {

template <class Binding>
using bound_platform = typename heap_type<Binding::heap>::platform;
template <class Binding>
using bound_options = typename heap_type<Binding::heap>::options;

template <class Sleep, class Zero, class Alignment, class Source>
KMEM_INLINE constexpr auto compose(Sleep sleep, Zero zero, Alignment alignment, Source source) noexcept {
  return allocator<Sleep, Zero, Alignment, Source>{sleep, zero, alignment, source};
}

/// The binding's allocator, with a chosen way to sleep and to fill.
template <class Binding, class Sleep, class Zero>
KMEM_INLINE auto bound_allocator(Sleep sleep, Zero zero) noexcept {
  return compose(sleep, zero, Binding::alignment, Binding::source);
}

/// The SleepPolicy that picks one of the binding's two at run time.
template <class Binding>
struct sleep_if {
  bool allowed;

  KMEM_INLINE block acquire(auto attempt) const noexcept {
    auto sleeping = Binding::sleeping;
    auto non_sleeping = Binding::non_sleeping;
    return allowed ? sleeping.acquire(attempt) : non_sleeping.acquire(attempt);
  }
};

/// For the dialects whose free must find a block by its address, which only the heap can do.
template <class Binding>
concept KeepsHeapSource = Same<const decltype(Binding::source), const slab_source<Binding::heap>>;

/// Panics at a misuse that involves no block's history.
template <class Binding>
[[noreturn]] KMEM_COLD void refuse(const call& c, const char* fault) noexcept {
  diagnose<bound_platform<Binding>, bound_options<Binding>>(c, nullptr, nullptr, "%s", fault);
}

/// An allocation, as a message shows it.
KMEM_INLINE call asking(caller from, size_t size) noexcept { return {from, nullptr, size, false}; }

template <class Binding>
[[noreturn]] KMEM_COLD void refuse_flags(const call& c, unsigned flags, const char* conflict) noexcept {
  diagnose<bound_platform<Binding>, bound_options<Binding>>(c, nullptr, nullptr, "contradictory flags 0x%x: %s", flags,
                                                            conflict);
}

template <class Binding>
KMEM_INLINE void require_known_flags(unsigned flags, unsigned known, size_t size, caller from) noexcept {
  if (KMEM_LIKELY((flags & ~known) == 0)) return;
  diagnose<bound_platform<Binding>, bound_options<Binding>>(asking(from, size), nullptr, nullptr,
                                                            "unknown flags 0x%x in 0x%x", flags & ~known, flags);
}

template <class Binding, class Zero>
KMEM_INLINE void* bound_take_cached(size_t size, Zero zero) noexcept {
  return bound_allocator<Binding>(no_sleep{}, zero).take_cached(size);
}

template <class Binding>
KMEM_INLINE void bound_free(void* p, size_t size, caller from) noexcept {
  bound_allocator<Binding>(no_sleep{}, Binding::zero).deallocate(p, size, 1, from);
}

}  // namespace detail
}  // namespace kmem

/// Inside a C function, its `kmem::caller`.
#define KMEM_C_CALLER(Binding) KMEM_C_CALLER_NAMED(Binding, __func__)

/// The same, where the symbol is not the name that callers write.
#define KMEM_C_CALLER_NAMED(Binding, name)                                                               \
  ::kmem::caller {                                                                                       \
    name, ::kmem::detail::heap_type<Binding::heap>::tracks_sites ? __builtin_return_address(0) : nullptr \
  }
