// Memory on its way between the platform and the heap.
#pragma once

#include <kmem/heap/drain.hpp>

namespace kmem::detail {

template <class Core, class P = typename Core::platform>
bool add_region(Core& core, void* base, size_t bytes, unsigned zone) noexcept {
  if (zone >= hooks<P>::zone_count) die<P>("add_region(%p, %zu): there is no zone %u", base, bytes, zone);
  if (bytes == 0) return true;
  if (base == nullptr || bytes > UINTPTR_MAX - address_of(base)) return false;
  region<P::page_size>* r = nullptr;
  if (section s(core); !core.slabs.pages.claim(s, base, bytes, zone, r)) return false;
  if (r == nullptr || r->pages() == 0) return true;
  auto* pages = r->format(false);
  section s(core);
  core.slabs.pages.publish(s, *r);
  core.slabs.pages.zone(zone).insert(s, pages);
  return true;
}

/// Lets the platform take the contents of free pages away, and leave zeroes.
template <class Core, class P = typename Core::platform>
void discard_free_pages(Core& core, unsigned index) noexcept {
  if constexpr (Discards<P> && Grows<P>) {
    auto& zone = core.slabs.pages.zone(index);
    typename Core::page_type* kept = nullptr;
    // Frees on other CPUs make new work, so stop after what was there at the start. A run that is refused has to stay
    // out of the zone to the end, or it would come up again; so stop after a few of those, too.
    for (size_t left = zone.free_pages(), refusals = 0; left != 0 && refusals < 8;) {
      auto* run = zone.take_dirty(section(core).rights());
      if (run == nullptr) break;
      left -= lesser<size_t>(left, run->run.dirty);
      if (run->home().grown && P::discard(run->address(), size_t{run->run.dirty} * P::page_size)) {
        run->run.dirty = 0;
        zone.insert(section(core).rights(), run);
      } else {
        ++refusals;
        run->next = kept;
        kept = run;
      }
    }
    while (auto* run = kept) {
      kept = run->next;
      zone.insert(section(core).rights(), run);
    }
  }
}

/// Returns whether there were any. The caller may sleep.
template <class Core, class P = typename Core::platform>
bool release_free_regions([[maybe_unused]] Core& core) noexcept {
  if constexpr (Releases<P>) {
    const region<P::page_size>* retired = nullptr;
    {
      const scoped guard(core.drain_mutex);
      retired = core.slabs.pages.retire_free_regions(section(core).rights());
      if (retired == nullptr) return false;
      core.cpus.quiesce();  // a lookup may be passing through their headers
    }
    while (const auto* r = retired) {
      retired = r->next_retired;
      P::release(r->given, r->given_bytes);
    }
    core.notify_waiters();  // the platform may be able to grow the heap again
    return true;
  }
  return false;
}

/// Gives free memory back to the platform. The caller may sleep.
template <class Core, class P = typename Core::platform>
void trim(Core& core) noexcept {
  release_free_regions(core);
  for (unsigned zone = 0; zone < hooks<P>::zone_count; ++zone) {
    // A DMA zone cannot grow to make up for the run that is being discarded.
    if (hooks<P>::zone_at(zone).kind != zone_kind::dma) discard_free_pages(core, zone);
  }
}

/// Whether the caches within reach hold enough to be worth a flush before growing. Never twice between two growths,
/// or a heap whose caches are in real use would flush for ever in place of growing to fit them.
template <class Core, class P = typename Core::platform>
bool should_flush_first(Core& core) noexcept {
  if (core.flushed_since_growth.load()) return false;
  section s(core);
  const size_t cached = core.caches.bytes_within_reach(s->own_cpu() != nullptr ? s->own_cpu()->cache : nullptr);
  const size_t threshold = greater<size_t>(1 << 20, core.slabs.pages.zone(0).total() * P::page_size / 32);
  return cached >= threshold && !core.flushed_since_growth.exchange(true);
}

template <class Core, class P = typename Core::platform>
block ask_platform(Core& core, const page_order& order, const request& r) noexcept {
  // A quarter more each time keeps the regions few, and the cap keeps each small enough to fall wholly free.
  constexpr size_t longest_step = 32 << 20;
  const size_t minimum = region<P::page_size>::bytes_for(pages_to_fit<P::page_size>(order));
  const size_t mapped = core.slabs.pages.zone(order.zone).total() * core.slabs.pages.page_cost;
  const size_t step = lesser(greater(mapped / 4, 4 * lesser(minimum, longest_step)), longest_step);
  const typename thread_set<P>::member growing(core.in_grow);
  // A hook that slept for the heap's memory would wait for the very pages that are prepaid.
  const bool may_sleep = r.may_sleep() && !order.prepaid;
  return P::grow({minimum, greater(minimum, step), mapped, order.zone, may_sleep, r.allow_io, r.allow_file_system});
}

/// The grow hook may use the heap, and so may an interrupt of it. From there the heap grows once more, and no deeper.
template <class Core>
bool too_deep_to_grow(Core& core) noexcept {
  if constexpr (Grows<typename Core::platform>) return core.in_grow.depth() >= 2;
  return false;
}

/// Meets an order from new memory. The caller gets its share before anyone else sees the region.
template <class Core, class P = typename Core::platform>
  requires Grows<P>
void* grow_for(Core& core, typename Core::order& o, const request& r) noexcept {
  auto& pages = core.slabs.pages;
  if (!pages.budget().has_room(o.pages) || !pages.could_grow_for(o.pages) || too_deep_to_grow(core)) return nullptr;
  auto& zone = pages.zone(o.pages.zone);
  if (o.pages.zone == 0 && r.up_to >= effort::flush && should_flush_first(core)) {
    flush(core);
    if (void* p = core.slabs.allocate(section(core).rights(), o)) return p;
  }
  const block given = ask_platform(core, o.pages, r);
  if (!given) return nullptr;
  auto* home = pages.create(given.data, given.size, o.pages.zone, true);
  const bool empty = home == nullptr || home->pages() == 0;
  if (empty || (pages.releasable(*home) && fit(*home, home->first, home->pages(), o.pages) == no_fit)) {
    if (home != nullptr) pages.forget(*home);
    if constexpr (Releases<P>) P::release(given.data, given.size);
    return nullptr;
  }
  // Mostly free and still no fit: the holes are too small, and should not stay resident beside the new memory.
  if (r.may_sleep() && o.pages.zone == 0 && zone.free_pages() > greater(zone.total() / 2, (32U << 20) / P::page_size)) {
    discard_free_pages(core, 0);
  }
  o.parcel = home->format(given.known_zero);
  core.flushed_since_growth.store(false);
  section s(core);
  pages.publish(s, *home);
  void* p = core.slabs.allocate(s, o);
  if (o.parcel != nullptr) zone.donate(s, o.parcel);
  o.parcel = nullptr;
  return p;
}

}  // namespace kmem::detail
