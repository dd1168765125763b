#pragma once

#include <kmem/source/fatal.hpp>
#include <kmem/source/source.hpp>

namespace kmem {

/// As `slab_source`, for a heap that is chosen at run time or is a member of another object.
template <class Heap>
struct heap_source {
  using platform = typename Heap::platform;
  static constexpr size_t page_size = Heap::page_size;
  static constexpr bool has_clock = Heap::has_clock;
  static constexpr bool tracks_sites = Heap::tracks_sites;

  Heap* heap = nullptr;

  KMEM_INLINE void* take_cached(layout shape) const noexcept { return heap->take_cached(shape); }
  KMEM_INLINE block allocate(layout shape, const request& terms) const noexcept { return heap->allocate(shape, terms); }
  KMEM_INLINE void deallocate(void* p, layout shape, caller from) const noexcept { heap->deallocate(p, shape, from); }

  KMEM_INLINE size_t take_cached(layout shape, void** out, size_t count) const noexcept {
    return heap->take_cached(shape, out, count);
  }

  KMEM_INLINE void deallocate(void* const* blocks, size_t count, layout shape, caller from) const noexcept {
    heap->deallocate_bulk(shape, blocks, count, from);
  }

  bool resize(void* p, layout before, layout after, caller from) const noexcept {
    return heap->resize(p, before, after, from);
  }

  KMEM_INLINE void validate(const void* p, layout shape, caller from) const noexcept {
    heap->validate(p, shape.size, from);
  }

  bool owns(const void* p) const noexcept { return heap->owns(p); }

  bool could_ever_allocate(layout shape, size_t count) const noexcept {
    size_t bytes = 0;
    if (__builtin_mul_overflow(shape.size, count, &bytes)) return false;
    for (unsigned zone = 0; zone != Heap::zone_count; ++zone) {
      if (detail::hooks<platform>::zone_at(zone).kind != zone_kind::normal) continue;
      bytes = detail::saturating_sub(bytes, heap->capacity(zone));
    }
    return bytes == 0;
  }

  constexpr bool operator==(const heap_source&) const noexcept = default;
};

template <class Heap>
inline constexpr bool detail::panics_by_itself<heap_source<Heap>> = true;

}  // namespace kmem
