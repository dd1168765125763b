// What the typed functions and the adapters ask of an allocator, and how they get memory for an object.
#pragma once

#include <kmem/allocator.hpp>

namespace kmem {

/// A `kmem::allocator`, or a type that behaves like one. It is passed by value, and a copy may free what another took.
template <class A>
concept Allocator = requires(A& allocator, void* p, size_t n, caller from) {
  typename A::zero_policy;
  typename A::source_type;
  { bool{A::never_fails} };
  { allocator.allocate(n, n, from) } noexcept -> detail::Same<void*>;
  { allocator.deallocate(p, n, n, from) } noexcept;
};

namespace detail {

/// Memory in which a constructor is about to run. Size 0 counts as 1, since C++ wants a distinct address for it.
template <class A>
KMEM_INLINE void* take_storage(A& allocator, size_t size, size_t alignment, caller from) noexcept {
  void* p = allocator.allocate(greater<size_t>(size, 1), alignment, from);
  // GCC drops the stores that precede a constructor as dead, and the ZeroPolicy's would be among them.
  if constexpr (!Same<typename A::zero_policy, uninitialized>) __asm__ volatile("" : : "r"(p) : "memory");
  return p;
}

template <class A>
KMEM_INLINE void give_storage(A& allocator, const volatile void* p, size_t size, size_t alignment,
                              caller from) noexcept {
  if (p != nullptr) allocator.deallocate(const_cast<void*>(p), greater<size_t>(size, 1), alignment, from);
}

}  // namespace detail
}  // namespace kmem

/// Internal: `KMEM_CALLER` for an allocator type.
#define KMEM_CALLER_OF(A, function) KMEM_CALLER(typename A::source_type, function)  // NOLINT(*-macro-parentheses)
