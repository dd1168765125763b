// Memory on its way from the heap back to the platform.
#pragma once

#include <kmem/pressure/growth.hpp>

namespace kmem::detail {

/// Takes out the end of one of the longest dirty runs. Nobody can have those pages while they are being discarded, so
/// it is only a small part of what is free.
template <class P>
span<P::page_size>* take_dirty_slice(free_runs<P>& runs, size_t most) noexcept {
  auto* run = runs.shelf(runs.dirty).longest();
  if (auto* other = runs.shelf(runs.dirty | runs.sparse).longest()) {
    if (run == nullptr || other->run.pages > run->run.pages) run = other;
  }
  if (run == nullptr) return nullptr;
  size_t count = lesser(most, lesser<size_t>(divide_up(runs.pages(), 16), 8192));
  if constexpr (HasHugePages<P>) {
    // In whole huge pages where it can, since one that is partly discarded is broken up.
    const size_t unit = run->home().dense ? P::huge_page_size / P::page_size : 1;
    const size_t end = address_of(run->address()) / P::page_size + run->run.pages;
    count = greater(count, lesser(most, P::huge_page_size / P::page_size));
    count += (end - lesser(end, count)) % unit;
  }
  count = lesser<size_t>(count, run->run.pages);
  return runs.take(run, run->run.pages - count, count);
}

/// Lets the platform take away the contents of about `most` dirty pages, and leave zeroes.
template <class Core, class P = typename Core::platform>
void discard_pages([[maybe_unused]] Core& core, [[maybe_unused]] unsigned index, [[maybe_unused]] size_t most,
                   [[maybe_unused]] bool may_wait) noexcept {
  if constexpr (free_runs<P>::dirty != 0) {
    for (most = lesser(most, core.pages.zone(index).dirty_pages()); most != 0;) {
      span<P::page_size>* run = nullptr;
      with_free_runs(core, index, may_wait, [&](access&, free_runs<P>& runs) {
        run = take_dirty_slice(runs, most);
        if (run != nullptr) core.discarding.fetch_add(1);
      });
      if (run == nullptr) return;
      most -= lesser<size_t>(most, run->run.pages);
      // A run that is refused counts as clean all the same, or it would come up again and again.
      run->run.zero = hooks<P>::discard(run->address(), size_t{run->run.pages} * P::page_size, run->home().dense);
      run->run.shelf = free_runs<P>::shelf_for(run->home(), false);
      section s(core);
      core.pages.zone(index).insert(s, run);
      if (core.discarding.load() != 0) core.discarding.fetch_sub(1);  // it is reset when threads vanish
      s.note(due::wake_waiters);
    }
  }
}

/// Keeps what is resident near the most that was ever held, and within the limit. Free pages that fit no request would
/// otherwise pile up beside the fresh ones.
template <class Core, class P = typename Core::platform>
KMEM_WARM void bound_resident([[maybe_unused]] Core& core, [[maybe_unused]] bool may_sleep) noexcept {
  if constexpr (free_runs<P>::dirty != 0) {
    if (!may_sleep && !DiscardsAnywhere<P>) return;
    size_t resident = core.supply.held();
    for (unsigned zone = 0; zone < hooks<P>::zone_count; ++zone) resident += core.pages.zone(zone).dirty_pages();
    const size_t peak = core.supply.peak();
    const size_t most = lesser(peak + peak / 4 + (1 << 20) / P::page_size, core.supply.limit());
    for (unsigned zone = 0; KMEM_UNLIKELY(resident > most) && zone < hooks<P>::zone_count; ++zone) {
      discard_pages(core, zone, resident - most, false);
    }
  }
}

/// Takes a region's pages off the lists if all of them are free.
template <class Core, class P = typename Core::platform>
bool retire_region(Core& core, region<P::page_size>& r, bool even_dirty) noexcept {
  if (r.kind == region_kind::fixed || !is_releasable<P>(r.zone) || r.in_use.load() != 0) return false;
  with_free_runs(core, r.zone, true, [&](access&, free_runs<P>& runs) {
    if (core.pages.is_directory(r)) return r.retired.store(r.in_use.load() == 0);
    auto* run = runs.starting_at(r, 0);
    if (run == nullptr || run->run.pages != r.pages || (!even_dirty && (run->run.shelf & runs.dirty) != 0)) return;
    runs.take(run, 0, r.pages);
    core.pages.zone(r.zone).count(0 - r.pages);
    r.retired.store(true);
  });
  return r.retired.load();
}

template <class P>
void release_region(region<P::page_size>& r) noexcept {
  if constexpr (PlacesRegions<P>) P::region_placer::forget(r.zone, r.physical, r.given_bytes);
  if constexpr (hooks<P>::borrows) {
    auto* page = r.kind == region_kind::directory ? loan_directory<P::page_size>::of(r).extensions() : nullptr;
    while (page != nullptr) {
      const auto gone = *page;
      P::release(gone.given, gone.given_bytes);
      page = gone.next;
    }
  }
  P::release(r.given, r.given_bytes);
}

/// Gives back a zone's grown regions that are wholly free, up to `most` pages of them, and the directories that have no
/// loans. With no `most`, dirty ones go too. Returns whether there were any. The caller may sleep.
template <class Core, class P = typename Core::platform>
bool release_regions([[maybe_unused]] Core& core, [[maybe_unused]] unsigned zone,
                     [[maybe_unused]] size_t most = SIZE_MAX) noexcept {
  if constexpr (Releases<P>) {
    const bool all = most == SIZE_MAX;
    region<P::page_size>*retired = nullptr, *earlier = nullptr;
    {
      const scoped one_at_a_time(core.releasing);
      for (auto* r = core.pages.regions.front(); r != nullptr; r = r->next.load()) {
        const size_t pages = core.pages.is_directory(*r) ? 0 : r->pages;
        if (r->zone != zone || pages > most || !retire_region(core, *r, all)) {
          earlier = r;
          continue;
        }
        most -= pages;
        core.pages.map.remove(*r);
        core.pages.regions.remove(r, earlier);
        r->next_retired = retired;
        retired = r;
      }
    }
    if (retired == nullptr) return false;
    // A lookup or a walk may be passing through their headers.
    core.cpus.fence(true);
    core.cpus.await_sections();
    core.readers.let_pass();
    while (auto* r = retired) {
      retired = r->next_retired;
      release_region<P>(*r);
    }
    core.notify_waiters();  // the platform may be able to grow the heap again
    return true;
  }
  return false;
}

/// Gives back every loan and region that is wholly free. Returns whether there were any. The caller may sleep.
template <class Core, class P = typename Core::platform>
bool release_free_memory([[maybe_unused]] Core& core) noexcept {
  bool any = false;
  for (unsigned zone = 0; Releases<P> && zone < hooks<P>::zone_count; ++zone) {
    any = return_loans(core, zone, SIZE_MAX, true) || any;
    insist(core, [&](access& a) { core.pages.zone(zone).release_reserve(a); });
    join_free_runs(core, zone, true, true);
    any = release_regions(core, zone) || any;
  }
  return any;
}

/// Gives back all the free memory that the platform will take. The caller may sleep.
template <class Core, class P = typename Core::platform>
void trim(Core& core) noexcept {
  release_free_memory(core);
  for (unsigned zone = 0; zone < hooks<P>::zone_count; ++zone) discard_pages(core, zone, SIZE_MAX, true);
}

}  // namespace kmem::detail
