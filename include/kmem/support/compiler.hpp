// What the core needs from the compiler, in place of the standard headers that a kernel may lack.
#pragma once

#if __cplusplus < 202002L
#error "kmem needs C++20: compile with -std=c++20"
#endif

#include <stddef.h>
#include <stdint.h>

// Attributes are spelled with underscores because kernels define `noinline` and its kin as macros.
#define KMEM_INLINE [[__gnu__::__always_inline__]] inline
// For the slow path, where speed matters less than size to those who compile for size.
#if defined(__OPTIMIZE_SIZE__) || !defined(__OPTIMIZE__)
#define KMEM_WARM inline
#else
#define KMEM_WARM KMEM_INLINE
#endif
#define KMEM_NOINLINE [[__gnu__::__noinline__]]
// For the way on from a fast path. GCC would find that every call to it is unlikely, and compile it for size.
#define KMEM_HOT [[__gnu__::__noinline__, __gnu__::__hot__]]
#define KMEM_COLD [[__gnu__::__noinline__, __gnu__::__cold__]]
#define KMEM_PRINTF(format, first) __attribute__((__format__(__printf__, format, first)))
#define KMEM_LIKELY(condition) __builtin_expect_with_probability(static_cast<bool>(condition), 1, 0.9999)
#define KMEM_UNLIKELY(condition) __builtin_expect_with_probability(static_cast<bool>(condition), 0, 0.9999)

// Marks a reader that may race with a writer, and finds out afterwards whether it did.
#if defined(__has_feature)
#define KMEM_HAS_FEATURE(name) __has_feature(name)
#else
#define KMEM_HAS_FEATURE(name) 0
#endif
#if defined(__SANITIZE_THREAD__) || KMEM_HAS_FEATURE(thread_sanitizer)
#define KMEM_RACY __attribute__((__noinline__, __no_sanitize__("thread")))
#else
#define KMEM_RACY
#endif
#undef KMEM_HAS_FEATURE

namespace kmem::detail {

template <class A, class B>
concept Same = __is_same(A, B);

#if defined(__clang__)
template <class T>
concept TriviallyDestructible = __is_trivially_destructible(T);
#else
template <class T>
concept TriviallyDestructible = __has_trivial_destructor(T);
#endif

/// Base of the objects that others point to, and of scope guards.
struct immovable {
  constexpr immovable() noexcept = default;
  immovable(const immovable&) = delete;
  immovable& operator=(const immovable&) = delete;
};

/// A `T` that takes no room unless it is wanted.
template <bool Wanted, class T>
struct only_if : T {};
template <class T>
struct only_if<false, T> {};

/// Selects the placement `new` below, which does not clash with the one in <new>.
struct at {
  void* address;
};

/// Asks for a cache line in order to write it. Safe at any address.
KMEM_INLINE void prefetch_for_write(const void* p) noexcept {
#if defined(__x86_64__)
  __asm__("prefetchw {(%0)|[%0]}" : : "r"(p));  // the builtin asks only to read it, unless the target is a named CPU
#else
  __builtin_prefetch(p, 1);
#endif
}

KMEM_INLINE void assume(bool condition) noexcept {
  if (!condition) __builtin_unreachable();
}

}  // namespace kmem::detail

[[__gnu__::__returns_nonnull__]] inline void* operator new(size_t, kmem::detail::at place) noexcept {
  return place.address;
}
inline void operator delete(void*, kmem::detail::at) noexcept {}
