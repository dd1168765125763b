// Allocation and freeing behind the fast path, with no checks. On a checked heap these blocks are the slots.
#pragma once

#include <kmem/heap/slow_path.hpp>

namespace kmem::detail {

/// The result's size is all that the block holds.
template <class Core>
KMEM_NOINLINE block allocate_missed(Core& core, layout shape, size_t asked, const request& r) noexcept {
  auto order = core.slabs.order_for(shape, 0);
  if (const unsigned size_class = core.slabs.class_for(shape); size_class != no_class) {
    section s(core);
    void* p = s.may_cache() ? core.caches.allocate(s, s.cache(), size_class, order) : nullptr;
    if (p != nullptr) return {p, core.slabs.block_size(order), order.known_zero};
  }
  return slow_path(core, &order, 1, asked, r).run();
}

template <class Core>
KMEM_INLINE block allocate_raw(Core& core, layout shape, size_t asked, const request& r) noexcept {
  if (const unsigned size_class = core.slabs.class_for(shape); size_class != no_class) {
    if (void* p = core.cpus.take(key_of_class(size_class))) return {p, core.slabs.block_size(size_class)};
  }
  return allocate_missed(core, shape, asked, r);
}

template <class Core>
void deallocate_in(section<Core>& s, Core& core, void* p, unsigned size_class) noexcept {
  if (size_class != no_class && s.may_cache()) return core.caches.deallocate(s, s.cache(), size_class, p);
  core.slabs.deallocate(s, p);
  core.count_reclaimed(1);
}

/// Frees a block of any kind, by what its page descriptor says.
template <class Core>
void deallocate_in(section<Core>& s, Core& core, void* p) noexcept {
  auto* head = core.slabs.head_of(p);
  deallocate_in(s, core, p, head != nullptr ? core.slabs.class_in(head) : no_class);
}

template <class Core>
KMEM_NOINLINE void deallocate_missed(Core& core, void* p, unsigned size_class) noexcept {
  section s(core);
  deallocate_in(s, core, p, size_class);
}

template <class Core>
KMEM_INLINE void deallocate_raw(Core& core, void* p, layout shape) noexcept {
  const unsigned size_class = core.slabs.class_for(shape);
  if (size_class == no_class || !core.cpus.give(key_of_class(size_class), p)) deallocate_missed(core, p, size_class);
}

/// Finds a block's bin by its address. The lookup needs the guard, so it runs as part of the fast path.
template <class Core>
struct address_key {
  const Core& core;
  const void* p;

  KMEM_INLINE bin& in(cpu_cache& cache) const noexcept {
    // A stopper does not wait for a CPU whose cache is not published, and may be unmapping a region.
    if (&cache == &no_cache) return cache.absent;
    auto* head = core.slabs.head_of(p);
    const unsigned size_class = head != nullptr ? core.slabs.class_in(head) : no_class;
    return size_class != no_class ? cache.bins[size_class] : cache.absent;
  }
};

template <class Core>
KMEM_INLINE void deallocate_raw(Core& core, void* p) noexcept {
  if (core.cpus.give(address_key<Core>{core, p}, p)) return;
  section s(core);
  deallocate_in(s, core, p);
}

/// The slab block or run that holds `p`. Its `start` is null if there is none.
template <class Core>
KMEM_INLINE slot slot_of(section<Core>&, Core& core, const void* p,
                         const slab_pool<typename Core::platform>*& pool) noexcept {
  auto* head = core.slabs.head_of(p);
  if (head == nullptr) return {};
  pool = core.slabs.pool_of(head);
  if (pool == nullptr) return {head->address(), size_t{head->run.pages} * Core::platform::page_size};
  if (pool->internal) return {};
  const size_t index = pool->index_of(head, p);
  if (index >= pool->shape_of(head).blocks) return {};
  return {head->address() + index * pool->block_size, pool->block_size, pool->name};
}

}  // namespace kmem::detail
