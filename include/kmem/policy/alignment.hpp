#pragma once

#include <kmem/support/bits.hpp>

namespace kmem {

/// Gives the alignment of a block: a power of two, and the same one whenever it is asked about the same size.
template <class P>
concept AlignmentPolicy = requires(const P& policy, size_t size, size_t page_size) {
  { policy.alignment(size, page_size) } noexcept -> detail::Same<size_t>;
};

template <size_t N>
struct aligned {
  static_assert(detail::is_power_of_two(N), "kmem: aligned<N> needs a power of two");
  KMEM_INLINE static constexpr size_t alignment(size_t, size_t) noexcept { return N; }
};

/// Two pointers, and enough for any standard type.
struct double_word : aligned<detail::greater(2 * sizeof(void*), alignof(max_align_t))> {};

/// The block shares no cache line with another.
struct cache_line : aligned<64> {};

struct page_aligned {
  KMEM_INLINE static constexpr size_t alignment(size_t, size_t page_size) noexcept { return page_size; }
};

/// The largest power of two that divides the size.
struct natural {
  KMEM_INLINE static constexpr size_t alignment(size_t size, size_t) noexcept {
    return size != 0 ? detail::lowest_bit(size) : 1;
  }
};

}  // namespace kmem
