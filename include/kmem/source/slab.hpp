#pragma once

#include <kmem/heap/heap.hpp>
#include <kmem/source/source.hpp>

namespace kmem {

/// Blocks of any size from a heap, through its per-CPU caches.
template <auto& Heap>
struct slab_source {
  static constexpr size_t page_size = detail::heap_type<Heap>::page_size;
  static constexpr bool has_clock = detail::heap_type<Heap>::has_clock;
  static constexpr bool tracks_sites = detail::heap_type<Heap>::tracks_sites;

  KMEM_INLINE static void* take_cached(layout shape) noexcept { return Heap.take_cached(shape); }
  KMEM_INLINE static block allocate(layout shape, const request& terms) noexcept { return Heap.allocate(shape, terms); }
  KMEM_INLINE static void deallocate(void* p, layout shape, caller from) noexcept { Heap.deallocate(p, shape, from); }

  KMEM_INLINE static void validate(const void* p, layout shape, caller from) noexcept {
    Heap.validate(p, shape.size, from);
  }
};

}  // namespace kmem
