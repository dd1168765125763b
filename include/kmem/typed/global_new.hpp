// Replaces the global operator new and delete. Use one of the macros once in a program, at file scope.
#pragma once

#include <kmem/typed/class_new.hpp>

/// Takes a heap. Plain `new` may sleep and never gives null; `new (std::nothrow)` never sleeps.
#define KMEM_DEFINE_OPERATOR_NEW(...)                                                            \
  KMEM_DEFINE_OPERATOR_NEW_WITH(::kmem::detail::plain_allocator<::kmem::may_sleep, __VA_ARGS__>, \
                                ::kmem::detail::plain_allocator<::kmem::no_sleep, __VA_ARGS__>)

/// Takes two allocator objects: one for plain `new`, which also serves every `delete`, and one for `std::nothrow`.
#define KMEM_DEFINE_OPERATOR_NEW_WITH(...)                           \
  using kmem_operator_new = ::kmem::detail::global_new<__VA_ARGS__>; \
  KMEM_NEW_FORMS(operator new)                                       \
  KMEM_NEW_FORMS(operator new[])                                     \
  KMEM_DELETE_FORMS(operator delete)                                 \
  KMEM_DELETE_FORMS(operator delete[])

namespace kmem::detail {

template <class Sleep, auto& Heap>
inline constexpr allocator<Sleep, uninitialized, aligned<1>, slab_source<Heap>> plain_allocator{};

template <class A>
A copy_of(const A&);

template <auto& Certain, auto& Fallible>
class global_new {
  using certain = decltype(copy_of(Certain));
  using fallible = decltype(copy_of(Fallible));
  using memory = unsized_for<certain>;

  static_assert(certain::never_fails,
                "kmem: plain new must not give null, or the constructor runs there: its SleepPolicy must never fail");
  static_assert(Same<typename certain::source_type, typename fallible::source_type> &&
                    Same<typename certain::alignment_policy, typename fallible::alignment_policy>,
                "kmem: one delete serves both allocators, so they need the same alignment policy and source");

  KMEM_INLINE static caller at_site(const char* function, const void* site) noexcept {
    return {function, TracksSites<typename certain::source_type> ? site : nullptr};
  }

 public:
  static constexpr std::align_val_t usual{new_alignment};

  KMEM_INLINE static void* take(const void* site, size_t size, std::align_val_t alignment = usual) noexcept {
    void* p = memory::take(Certain, size, static_cast<size_t>(alignment), at_site("operator new", site));
    if (p == nullptr) __builtin_trap();  // a source broke its promise, and the caller will not look
    return p;
  }

  KMEM_INLINE static void* try_take(const void* site, size_t size, std::align_val_t alignment = usual) noexcept {
    return memory::take(Fallible, size, static_cast<size_t>(alignment), at_site("operator new", site));
  }

  KMEM_INLINE static void give(const void* site, void* p, size_t size, std::align_val_t alignment = usual) noexcept {
    memory::give(Certain, p, size, static_cast<size_t>(alignment), at_site("operator delete", site));
  }

  KMEM_INLINE static void give(const void* site, void* p) noexcept {
    memory::give(Certain, p, at_site("operator delete", site));
  }
};

}  // namespace kmem::detail

// The rest is internal. NOLINTBEGIN(bugprone-macro-parentheses): the arguments are names

#define KMEM_NEW_CALL(function, ...) kmem_operator_new::function(__builtin_return_address(0), __VA_ARGS__)

#define KMEM_NEW_FORMS(name)                                                                  \
  void* name(size_t n) { return KMEM_NEW_CALL(take, n); }                                     \
  void* name(size_t n, std::align_val_t a) { return KMEM_NEW_CALL(take, n, a); }              \
  void* name(size_t n, const std::nothrow_t&) noexcept { return KMEM_NEW_CALL(try_take, n); } \
  void* name(size_t n, std::align_val_t a, const std::nothrow_t&) noexcept { return KMEM_NEW_CALL(try_take, n, a); }

#define KMEM_DELETE_FORMS(name)                                                               \
  void name(void* p) noexcept { KMEM_NEW_CALL(give, p); }                                     \
  void name(void* p, size_t n) noexcept { KMEM_NEW_CALL(give, p, n); }                        \
  void name(void* p, std::align_val_t) noexcept { KMEM_NEW_CALL(give, p); }                   \
  void name(void* p, size_t n, std::align_val_t a) noexcept { KMEM_NEW_CALL(give, p, n, a); } \
  void name(void* p, const std::nothrow_t&) noexcept { KMEM_NEW_CALL(give, p); }              \
  void name(void* p, std::align_val_t, const std::nothrow_t&) noexcept { KMEM_NEW_CALL(give, p); }

// NOLINTEND(bugprone-macro-parentheses)
