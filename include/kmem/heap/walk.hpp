// Looking at every block of a heap that keeps records.
#pragma once

#include <kmem/heap/heap.hpp>

namespace kmem {
namespace detail {

/// The slots of the slab or run that starts at a page; `count` is 0 if none does.
struct slot_row {
  slot first;
  size_t count = 0;
  size_t pages = 1;
};

/// The caller holds the zone's lock. The page may be freed meanwhile, but cannot be put to a new use.
template <class Core>
KMEM_RACY slot_row row_at(Core& core, typename Core::page_type* head) noexcept {
  const uint8_t kind = head->kind.template load<acquire>();
  if (kind == use::run) {
    const size_t pages = head->run.pages;
    return {{head->address(), pages * Core::platform::page_size}, 1, pages};
  }
  const auto* pool = core.slabs.owner_of(head);
  // Freeing clears the kind before it overwrites the pool's address.
  __asm__ volatile("" ::: "memory");
  if (pool == nullptr || head->kind.fetch_or(0) != kind || pool->internal) return {};
  const slab_shape shape = (kind & use::is_short) != 0 ? pool->shortest : pool->usual;
  return {{head->address(), pool->block_size, pool->name}, shape.blocks, shape.pages};
}

/// Calls `visit` on every slot, under a lock. Other CPUs carry on meanwhile.
template <class Core, class Visit>
void for_each_slot(Core& core, Visit visit) noexcept {
  const scoped keeps_regions_and_pools(core.drain_mutex);
  for (auto* r = core.slabs.pages.first_region(); r != nullptr; r = r->next.load()) {
    for (size_t i = 0; r->ready.load() && i < r->pages();) {
      if (r->descriptors()[i].kind.template load<relaxed>() <= use::tail) {
        ++i;
        continue;
      }
      slot_row row;
      core.slabs.pages.zone(r->zone).without_reuse(section(core).rights(), [&] {
        row = row_at(core, r->descriptors() + i);
        for (size_t n = 0; n < row.count; ++n)
          visit(slot{row.first.start + n * row.first.size, row.first.size, row.first.cache});
      });
      i += row.pages;
    }
  }
}

template <class Heap>
concept KeepsRecords = Heap::is_checked;

}  // namespace detail

/// Checks the record, red zones and poison of every block, live or free, and panics at the first damage. May sleep.
template <detail::KeepsRecords Heap>
void verify(Heap& heap) noexcept {
  using checks = detail::checker<typename Heap::platform, typename Heap::options>;
  detail::for_each_slot(core_of(heap), [](const detail::slot& s) { checks::verify(s, checks::unprompted("verify")); });
}

}  // namespace kmem
