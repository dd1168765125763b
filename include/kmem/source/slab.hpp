#pragma once

#include <kmem/heap/heap.hpp>
#include <kmem/small/heap.hpp>
#include <kmem/source/heap.hpp>

namespace kmem {

/// Blocks of any size from a heap, through its per-CPU caches.
template <auto& Heap>
struct slab_source {
  using platform = typename detail::heap_type<Heap>::platform;
  static constexpr size_t page_size = detail::heap_type<Heap>::page_size;
  static constexpr bool has_clock = detail::heap_type<Heap>::has_clock;
  static constexpr bool tracks_sites = detail::heap_type<Heap>::tracks_sites;

  KMEM_INLINE static void* take_cached(layout shape) noexcept { return Heap.take_cached(shape); }
  KMEM_INLINE static block allocate(layout shape, const request& terms) noexcept { return Heap.allocate(shape, terms); }
  KMEM_INLINE static void deallocate(void* p, layout shape, caller from) noexcept { Heap.deallocate(p, shape, from); }

  // The bulk forms are overloads, so that a derived source which replaces the single form hides them too.

  KMEM_INLINE static size_t take_cached(layout shape, void** out, size_t count) noexcept {
    return by_pointer{&Heap}.take_cached(shape, out, count);
  }

  KMEM_INLINE static void deallocate(void* const* blocks, size_t count, layout shape, caller from) noexcept {
    by_pointer{&Heap}.deallocate(blocks, count, shape, from);
  }

  static bool resize(void* p, layout before, layout after, caller from) noexcept {
    return by_pointer{&Heap}.resize(p, before, after, from);
  }

  KMEM_INLINE static void validate(const void* p, layout shape, caller from) noexcept {
    Heap.validate(p, shape.size, from);
  }

  static bool owns(const void* p) noexcept { return Heap.owns(p); }

  static bool could_ever_allocate(layout shape, size_t count) noexcept {
    return by_pointer{&Heap}.could_ever_allocate(shape, count);
  }

 private:
  using by_pointer = heap_source<detail::heap_type<Heap>>;
};

template <auto& Heap>
inline constexpr bool detail::panics_by_itself<slab_source<Heap>> = true;

}  // namespace kmem
