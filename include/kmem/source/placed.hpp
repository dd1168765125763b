#pragma once

#include <kmem/source/slab.hpp>

namespace kmem {

/// Blocks from a chosen zone of a heap. It frees by address, so it takes any block of that heap but an object.
template <auto& Heap>
struct placed_source {
  using platform = typename slab_source<Heap>::platform;
  static constexpr size_t page_size = slab_source<Heap>::page_size;
  static constexpr bool has_clock = slab_source<Heap>::has_clock;
  static constexpr bool tracks_sites = slab_source<Heap>::tracks_sites;

  placement where{};

  KMEM_INLINE void* take_cached(layout shape) const noexcept {
    // Where there are several nodes, the CPU's cache may not hold zone 0.
    const bool ordinary =
        !detail::heap_type<Heap>::is_numa && where.zone == 0 && !where.cold && where.physical == physical_constraints{};
    return ordinary ? Heap.take_cached(shape) : nullptr;
  }

  block allocate(layout shape, const request& terms) const noexcept { return Heap.allocate(shape, terms, where); }

  KMEM_INLINE static void deallocate(void* p, layout shape, caller from) noexcept {
    Heap.deallocate_any(p, shape.size, from);
  }

  KMEM_INLINE static void validate(const void* p, layout shape, caller from) noexcept {
    Heap.validate(p, shape.size, from);
  }

  /// Whether such a block could be had if every other were freed.
  bool could_ever_allocate(layout shape) const noexcept { return Heap.could_ever_allocate(shape, where); }

  bool could_ever_allocate(layout shape, size_t count) const noexcept {
    size_t room = 0;
    for (unsigned zone = 0; zone != detail::heap_type<Heap>::zone_count; ++zone) {
      if (zone == where.zone || where.fall_back || where.zone == 0)
        room = detail::saturating_add(room, Heap.capacity(zone));
    }
    return (count == 0 || shape.size <= room / count) && could_ever_allocate(shape);
  }

  static bool owns(const void* p) noexcept { return Heap.owns(p); }

  /// For `std_allocator`: each can free the other's blocks.
  constexpr bool operator==(const placed_source&) const noexcept { return true; }
};

}  // namespace kmem
