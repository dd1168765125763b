#pragma once

#include <kmem/adapters/failure.hpp>
#include <kmem/typed/storage.hpp>
#include <type_traits>

namespace kmem {

/// A standard Allocator over a kmem one. It stays with its memory when a container is moved or swapped.
template <class T, Allocator A>
class std_allocator {
 public:
  using value_type = T;
  using propagate_on_container_move_assignment = std::true_type;
  using propagate_on_container_swap = std::true_type;
  using is_always_equal =
      std::conjunction<std::is_empty<typename A::alignment_policy>, std::is_empty<typename A::source_type>>;

  /// Only where a default cannot be the wrong source.
  constexpr std_allocator() noexcept
    requires is_always_equal::value
      : allocator_{} {}
  constexpr std_allocator(const A& allocator) noexcept : allocator_(allocator) {}
  template <class U>
  constexpr std_allocator(const std_allocator<U, A>& other) noexcept : allocator_(other.get_allocator()) {}

  /// Never null. Throws `std::bad_alloc` if the SleepPolicy gives up.
  [[nodiscard]] KMEM_INLINE T* allocate(size_t count, caller from = KMEM_CALLER_OF(A, name)) {
    if (count > SIZE_MAX / element_size()) {
      detail::fail_standard_request<std::bad_array_new_length>(name, count, "the size overflows");
    }
    void* p = detail::take_storage(allocator_, count * element_size(), alignof(T), from);
    if (p == nullptr) detail::fail_standard_request<std::bad_alloc>(name, count, "out of memory");
    return static_cast<T*>(p);
  }

  KMEM_INLINE void deallocate(T* p, size_t count,
                              caller from = KMEM_CALLER_OF(A, "std_allocator::deallocate")) noexcept {
    detail::give_storage(allocator_, p, count * element_size(), alignof(T), from);
  }

  constexpr const A& get_allocator() const noexcept { return allocator_; }

  /// Whether each can free the other's blocks.
  template <class U>
  bool operator==(const std_allocator<U, A>& other) const noexcept {
    return detail::same_state(allocator_.source, other.get_allocator().source) &&
           detail::same_state(allocator_.alignment, other.get_allocator().alignment);
  }

 private:
  static constexpr const char* name = "std_allocator::allocate";

  // A function, because T may still be incomplete where the class is named.
  static constexpr size_t element_size() noexcept { return sizeof(T); }  // NOLINT(bugprone-sizeof-expression)

  [[no_unique_address]] A allocator_;
};

}  // namespace kmem
