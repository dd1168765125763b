// Size classes: steps of 16 bytes to 512, sixteen to a doubling up to 64 KiB, and eight to a doubling up to 1 MiB.
// Sixteen keep the mean rounding near 2%. Above 64 KiB, fewer classes let a smaller cache catch more of the requests.
#pragma once

#include <kmem/page/span.hpp>
#include <kmem/support/request.hpp>

namespace kmem::detail {

inline constexpr size_t largest_small = size_t{8} << 10;   // in the fast path's table
inline constexpr size_t largest_slab = size_t{64} << 10;   // cut from slabs
inline constexpr size_t largest_cached = size_t{1} << 20;  // beyond this, runs are exact in pages

/// The offset of a block's last byte once its size is rounded up to its alignment. Size 0 gives SIZE_MAX, so one
/// comparison of the result rules out both an empty request and a wrapped one.
KMEM_INLINE constexpr size_t last_byte(size_t size, size_t alignment) noexcept {
  return alignment <= quantum ? size - 1 : (size - 1) | (alignment - 1);
}

/// The class of the blocks whose last byte is `last`, which is below `largest_cached`. No branch depends on the size.
KMEM_INLINE constexpr unsigned class_of(size_t last) noexcept {
  constexpr unsigned first_coarse = 144;
  const unsigned shift = floor_log2(last | 256) - 4;
  const unsigned fine = (shift - 4) * 16 + static_cast<unsigned>(last >> shift);
  return lesser(fine, (fine + first_coarse) / 2);
}

inline constexpr unsigned small_classes = class_of(largest_small - 1) + 1;
inline constexpr unsigned slab_classes = class_of(largest_slab - 1) + 1;
inline constexpr unsigned cached_classes = class_of(largest_cached - 1) + 1;

KMEM_INLINE constexpr size_t size_of_class(unsigned size_class) noexcept {
  const unsigned fine = greater(size_class + slab_classes, 2 * size_class + 1) - slab_classes;
  const unsigned doubling = greater(fine / 16, 1U) - 1;
  // NOLINTNEXTLINE(clang-analyzer-core.BitwiseShift): bin 0, which has no class, never holds a block
  return size_t{fine - doubling * 16 + 1} << (doubling + 4);
}

// Each class ends where the next begins. Its size is a multiple of its step, and the step is a power of two; so a size
// that some power of two divides either is a class's own or is rounded to a multiple of that power. Slabs start on a
// page, and that is all there is to alignment.
static_assert([] {
  for (unsigned c = 0; c < cached_classes; ++c) {
    const size_t below = c == 0 ? 0 : size_of_class(c - 1), size = size_of_class(c);
    if (class_of(below) != c || class_of(size - 1) != c) return false;
    if (!is_power_of_two(size - below) || size % (size - below) != 0) return false;
  }
  return size_of_class(0) == quantum && size_of_class(cached_classes - 1) == largest_cached;
}());

// Each kind of block that can be cached has the number of its *bin*. 0 stands for none. Then come the size classes, the
// blocks that are aligned beyond a page, by alignment and exact length, and last the object caches.
inline constexpr unsigned aligned_lengths = 16, aligned_steps = 4;
inline constexpr unsigned first_large_bin = 1 + small_classes;
inline constexpr unsigned first_run_bin = 1 + slab_classes;
inline constexpr unsigned first_aligned_bin = 1 + cached_classes;
inline constexpr unsigned first_object_bin = first_aligned_bin + aligned_steps * aligned_lengths;

template <size_t PageSize>
KMEM_WARM constexpr unsigned bin_for(layout shape) noexcept {
  if (KMEM_LIKELY(shape.alignment <= PageSize)) {
    const size_t last = last_byte(shape.size, shape.alignment);
    return last < largest_cached ? 1 + class_of(last) : 0;
  }
  const size_t step = floor_log2(shape.alignment / PageSize) - 1, last_page = (shape.size - 1) / PageSize;
  if (step >= aligned_steps || last_page >= aligned_lengths) return 0;
  return first_aligned_bin + static_cast<unsigned>(step * aligned_lengths + last_page);
}

/// The bytes of a block in any bin but an object cache's.
template <size_t PageSize>
KMEM_WARM constexpr size_t size_in_bin(unsigned bin) noexcept {
  if (bin >= first_aligned_bin) return ((bin - first_aligned_bin) % aligned_lengths + 1) * PageSize;
  return align_up(size_of_class(bin - 1), bin >= first_run_bin ? PageSize : 1);
}

}  // namespace kmem::detail
