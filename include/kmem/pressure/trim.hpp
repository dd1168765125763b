// Memory on its way from the heap back to the platform.
#pragma once

#include <kmem/pressure/growth.hpp>

namespace kmem::detail {

/// Takes out up to `most` pages at the end of a dirty run. Nobody can have them while they are being discarded, so it
/// is only a small part of what is free.
template <class P>
span<P::page_size>* take_slice(free_runs<P>& runs, span<P::page_size>* run, size_t most) noexcept {
  size_t count = lesser<size_t>(divide_up(runs.pages(), 16), 8192);
  if constexpr (HasHugePages<P>) {
    // In whole huge pages where it can, since one that is partly discarded is broken up.
    constexpr size_t huge = P::huge_page_size / P::page_size;
    const size_t end = address_of(run->address()) / P::page_size + run->run.pages;
    count = greater(count, huge);
    count += (end - lesser(end, count)) % huge;
  }
  count = lesser(lesser(count, most), size_t{run->run.pages});
  return runs.take(run, run->run.pages - count, count);
}

/// Lets the platform take away the contents of the slice that `pick(free_runs&)` gives, and leave zeroes. Returns its
/// pages.
template <class Core, class Pick, class P = typename Core::platform>
size_t discard_slice(Core& core, unsigned zone, bool may_wait, Pick pick) noexcept {
  span<P::page_size>* run = nullptr;
  with_free_runs(core, zone, may_wait, [&](access&, free_runs<P>& runs) {
    run = pick(runs);
    if (run == nullptr) return;
    core.discard_has_stalled.store(false);
    core.discarding.fetch_add(1);
  });
  if (run == nullptr) return 0;
  const size_t pages = run->run.pages;
  // A run that is refused counts as clean all the same, or it would come up again and again.
  run->run.zero = hooks<P>::discard(run->address(), pages * P::page_size, run->home().dense);
  run->run.shelf = free_runs<P>::shelf_for(run->home(), false);
  section s(core);
  core.pages.zone(zone).insert(s, run);
  if (core.discarding.load() != 0) core.discarding.fetch_sub(1);  // it is reset when threads vanish
  s.note(due::wake_waiters);
  return pages;
}

/// Discards `most` dirty pages. The shortest runs go first: they are the least likely to fit a request, and a long one
/// that is cut has to be replaced by fresh pages. But where that would break up huge pages, the longest do.
template <class Core, class P = typename Core::platform>
KMEM_NOINLINE void discard_pages([[maybe_unused]] Core& core, [[maybe_unused]] unsigned zone,
                                 [[maybe_unused]] size_t most, [[maybe_unused]] bool may_wait) noexcept {
  if constexpr (free_runs<P>::dirty != 0) {
    const auto pick = [&](free_runs<P>& runs) {
      auto* run = runs.shelf(runs.dirty | runs.sparse).first_from(0);
      if constexpr (free_runs<P>::sparse != 0) {
        auto* dense = runs.shelf(runs.dirty).longest();
        if (run == nullptr || (dense != nullptr && dense->run.pages >= P::huge_page_size / P::page_size)) run = dense;
      }
      return run != nullptr ? take_slice(runs, run, most) : nullptr;
    };
    most = lesser(most, core.pages.zone(zone).dirty_pages());
    for (size_t done = 1; most != 0 && done != 0; most -= done) done = discard_slice(core, zone, may_wait, pick);
  }
}

/// Discards the cold end of every dirty run. The caller may sleep.
template <class Core, class P = typename Core::platform>
void discard_cold_pages([[maybe_unused]] Core& core, [[maybe_unused]] unsigned zone) noexcept {
  if constexpr (free_runs<P>::dirty != 0) {
    const scoped keeps_regions(core.releasing);  // in place of a walk, since the hook may sleep
    core.discards_are_in_the_way.store(false);
    for (unsigned shelf = free_runs<P>::dirty; shelf < free_runs<P>::shelves; shelf += 2) {
      region<P::page_size>* home = nullptr;
      size_t page = 0;
      for (run_cursor<P> cursor(shelf, 1); home != nullptr || !cursor.is_done();) {
        if (core.discards_are_in_the_way.load()) return;
        discard_slice(core, zone, true, [&](free_runs<P>& runs) {
          const auto is_cold = [&](const span<P::page_size>* each) {
            return each->run.shelf == shelf && runs.cold_pages(each) != 0;
          };
          auto* run = home != nullptr ? runs.starting_at(*home, page) : nullptr;
          if (run == nullptr || !is_cold(run)) run = cursor.is_done() ? nullptr : cursor.advance(runs, is_cold);
          home = run != nullptr ? &run->home() : nullptr;
          page = run != nullptr ? run->index : 0;
          return run != nullptr ? take_slice(runs, run, runs.cold_pages(run)) : nullptr;
        });
      }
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
bool retire_region(Core& core, region<P::page_size>& r, bool only_cold) noexcept {
  if (r.kind == region_kind::fixed || !is_releasable<P>(r.zone) || r.in_use.load() != 0) return false;
  with_free_runs(core, r.zone, true, [&](access&, free_runs<P>& runs) {
    if (core.pages.is_directory(r)) return r.retired.store(r.in_use.load() == 0);
    auto* run = runs.starting_at(r, 0);
    if (run == nullptr || run->run.pages != r.pages || (only_cold && runs.warm_pages(run) != 0)) return;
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

/// Gives back a zone's grown regions that are wholly free, or wholly cold, and the directories that have no loans.
/// Returns whether there were any. The caller may sleep.
template <class Core, class P = typename Core::platform>
bool release_regions([[maybe_unused]] Core& core, [[maybe_unused]] unsigned zone,
                     [[maybe_unused]] bool only_cold = false) noexcept {
  if constexpr (Releases<P>) {
    region<P::page_size>*retired = nullptr, *earlier = nullptr;
    {
      const scoped one_at_a_time(core.releasing);
      for (auto* r = core.pages.regions.front(); r != nullptr; r = r->next.load()) {
        if (r->zone != zone || !retire_region(core, *r, only_cold)) {
          earlier = r;
          continue;
        }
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

/// Gives back what nobody has needed in this period, and begins the next. The caller may sleep.
template <class Core, class P = typename Core::platform>
void return_cold_memory(Core& core, unsigned zone, bool discards) noexcept {
  return_loans(core, zone, SIZE_MAX, true, true);
  if (discards) discard_cold_pages(core, zone);
  // The reserve would keep its region. Interrupts can grow the heap until it is filled again.
  if (Releases<P>) insist(core, [&](access& a) { core.pages.zone(zone).release_reserve(a); });
  if (!discards) join_free_runs(core, zone, true, true);
  release_regions(core, zone, true);
  with_free_runs(core, zone, true, [](access&, free_runs<P>& runs) { runs.begin_period(); });
}

/// Gives back all the free memory that the platform will take. The caller may sleep.
template <class Core, class P = typename Core::platform>
void trim(Core& core) noexcept {
  release_free_memory(core);
  for (unsigned zone = 0; zone < hooks<P>::zone_count; ++zone) discard_pages(core, zone, SIZE_MAX, true);
}

}  // namespace kmem::detail
