#pragma once

#include <kmem/cache/section.hpp>
#include <kmem/platform/walkers.hpp>
#include <kmem/slab/slab_layer.hpp>

namespace kmem::detail {

/// A slab or large block, as a walk found it.
template <class P>
struct sighting {
  span<P::page_size>* head = nullptr;
  const slab_pool<P>* pool = nullptr;  // null for a large block
  char* start = nullptr;
  size_t pages = 0;
  size_t blocks = 1;
};

/// The span that starts at a page. The caller holds the zone's lock: the span may be freed meanwhile, but its pages
/// cannot be put to a new use.
template <class Core, class P = typename Core::platform>
KMEM_RACY sighting<P> sight(Core& core, region<P::page_size>& home, size_t page) noexcept {
  auto& mark = home.marks()[page].use;
  const uint8_t kind = mark.template load<acquire>();
  if (kind != use::run && kind != use::slab) return {};
  auto* head = core.pages.find_in(home, page).head;
  if (head == nullptr) return {};
  sighting<P> found{head, nullptr, home.first() + page * P::page_size,
                    *static_cast<volatile uint32_t*>(&head->run.pages)};
  if (kind == use::slab) found.pool = static_cast<slab_pool<P>*>(*static_cast<void* volatile*>(&head->slab.pool));
  // Freeing clears the mark before it overwrites the descriptor. The read-modify-write orders the reads above.
  if (mark.fetch_or(0) != kind) return {};
  if (found.pool != nullptr && !found.pool->is_orphanage) {
    found.pages = found.pool->pages_of(head);
    found.blocks = found.pool->blocks_of(head);
  } else if (found.pool != nullptr) {
    found.pages = head->slab_pages;
  }
  return found;
}

/// Calls `visit(sighting)` on each slab and large block of a region, in order of address, under the zone's lock. Other
/// CPUs carry on meanwhile. The caller is on a walk, and may wait.
template <class Core, class Visit, class P = typename Core::platform>
void for_each_span(Core& core, region<P::page_size>& home, Visit visit) noexcept {
  for (size_t page = 0; page < home.marked.load();) {
    insist(core, [&](access& a) {
      core.pages.zone(home.zone).without_reuse(a, [&] {
        const size_t end = home.marked.load();
        for (unsigned work = 0; page < end && work < 256; ++work) {
          if (const auto* run = free_runs<P>::starting_at(home, page)) {
            page += run->run.pages;
          } else if (const sighting<P> found = sight(core, home, page); found.head != nullptr) {
            visit(found);
            page += found.pages;
            work += Core::checks::on() ? 256U : 4U;  // a visitor of records looks at every block
          } else {
            ++page;
          }
        }
      });
    });
  }
}

template <class Core, class Visit>
void for_each_span(Core& core, Visit visit) noexcept {
  const typename walkers<typename Core::platform>::walk walk(core.readers);
  for (auto* r = core.pages.regions.front(); r != nullptr; r = r->next.load()) for_each_span(core, *r, visit);
}

}  // namespace kmem::detail
