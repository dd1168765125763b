#pragma once

#include <kmem/typed/unsized.hpp>

// A kernel may have no <new>. These agree with it where there is one.
// NOLINTBEGIN(bugprone-std-namespace-modification)
namespace std {
enum class align_val_t : size_t;
struct nothrow_t;
}  // namespace std
// NOLINTEND(bugprone-std-namespace-modification)

namespace kmem {
namespace detail {

/// What the compiler expects of an `operator new` that is not told the alignment.
#ifdef __STDCPP_DEFAULT_NEW_ALIGNMENT__
inline constexpr size_t new_alignment = __STDCPP_DEFAULT_NEW_ALIGNMENT__;
#else
inline constexpr size_t new_alignment = alignof(max_align_t);
#endif

template <class A>
inline constexpr A default_instance{};

}  // namespace detail

/// Derive from this to send a class's `new` and `delete` to an allocator. One with state is named as `Instance`.
template <Allocator A, const A& Instance = detail::default_instance<A>>
struct allocated_by {
  // Being noexcept is what makes the compiler test for null before it runs the constructor.
  [[nodiscard]] KMEM_INLINE static void* operator new(size_t size) noexcept {
    A allocator = Instance;
    return detail::take_storage(allocator, size, detail::new_alignment, KMEM_CALLER_OF(A, "operator new"));
  }
  [[nodiscard]] KMEM_INLINE static void* operator new(size_t size, std::align_val_t alignment) noexcept {
    return detail::unsized_for<A>::take(Instance, size, static_cast<size_t>(alignment),
                                        KMEM_CALLER_OF(A, "operator new"));
  }
  [[nodiscard]] KMEM_INLINE static void* operator new[](size_t size) noexcept { return operator new(size); }
  [[nodiscard]] KMEM_INLINE static void* operator new[](size_t size, std::align_val_t alignment) noexcept {
    return operator new(size, alignment);
  }

  KMEM_INLINE static void operator delete(void* p, size_t size) noexcept {
    A allocator = Instance;
    detail::give_storage(allocator, p, size, detail::new_alignment, KMEM_CALLER_OF(A, "operator delete"));
  }
  KMEM_INLINE static void operator delete(void* p, size_t size, std::align_val_t alignment) noexcept {
    detail::unsized_for<A>::give(Instance, p, size, static_cast<size_t>(alignment),
                                 KMEM_CALLER_OF(A, "operator delete"));
  }
  KMEM_INLINE static void operator delete[](void* p, size_t size) noexcept { operator delete(p, size); }
  KMEM_INLINE static void operator delete[](void* p, size_t size, std::align_val_t alignment) noexcept {
    operator delete(p, size, alignment);
  }

  // When the constructor of an over-aligned class throws, GCC and Clang look only for these two, and leak without them.
  // They are templates so that `delete` does not prefer them to the sized forms.
  template <class = void>
  static void operator delete(void* p, std::align_val_t) noexcept {
    detail::unsized_for<A>::give(Instance, p, {"operator delete"});
  }
  template <class = void>
  static void operator delete[](void* p, std::align_val_t) noexcept {
    detail::unsized_for<A>::give(Instance, p, {"operator delete"});
  }

  // The forms above would hide placement new.
  static void* operator new(size_t, void* place) noexcept { return place; }
  static void operator delete(void*, void*) noexcept {}
};

}  // namespace kmem
