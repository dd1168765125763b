#pragma once

#include <kmem/source/slab.hpp>

namespace kmem {

/// Whole pages, page-aligned, that hold nothing but the block. So they can be wired, or mapped for a user.
template <auto& Heap>
struct umem_source : slab_source<Heap> {
  using platform = typename slab_source<Heap>::platform;

  KMEM_INLINE static constexpr layout adjust(layout shape) noexcept {
    constexpr size_t page = slab_source<Heap>::page_size;
    return {detail::saturating_align_up(shape.size, page), detail::greater(shape.alignment, page)};
  }

  /// Keeps a block's pages from the pager. Where there is none, they are wired already.
  static bool wire([[maybe_unused]] block b) noexcept {
    if constexpr (detail::Wires<platform>) return platform::wire(b.data, b.size);
    return true;
  }

  static void unwire([[maybe_unused]] block b) noexcept {
    if constexpr (detail::Wires<platform>) platform::unwire(b.data, b.size);
  }
};

template <auto& Heap>
inline constexpr bool detail::panics_by_itself<umem_source<Heap>> = true;

}  // namespace kmem
