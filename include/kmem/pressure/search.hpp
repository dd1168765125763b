// Looking for free pages where a good fit found none. What must scan does so in slices, with the lock dropped and
// interrupts on between them.
#pragma once

#include <kmem/cache/section.hpp>
#include <kmem/page/page_layer.hpp>
#include <kmem/platform/walkers.hpp>

namespace kmem::detail {

/// Runs `work(access&, free_runs&)` under a zone's lock, in a section of its own, as `insist_if` does.
template <class Core, class Work>
KMEM_WARM bool with_free_runs(Core& core, unsigned zone, bool may_wait, Work work) noexcept {
  return insist_if(may_wait, core, [&](access& a) {
    core.pages.zone(zone).with_runs(a, [&](free_runs<typename Core::platform>& runs) { work(a, runs); });
  });
}

/// A place in the lists of one shelf, which stays good while the lock is dropped. The owner is on a walk.
template <class P>
class run_cursor {
  using span_type = span<P::page_size>;
  using lists_type = run_lists<P::page_size>;

 public:
  run_cursor(unsigned shelf, size_t least_pages) noexcept
      : shelf_(shelf), list_(lists_type::list_of(least_pages)), least_pages_(least_pages) {}

  /// Whether the runs changed under it so often that it gave up.
  bool is_lost() const noexcept { return restarts_ > 8; }
  bool is_done() const noexcept { return list_ == lists_type::count || is_lost(); }

  /// The next of a few runs that is long enough and for which `suits` is true, or null. The cursor moves past it.
  template <class Suits>
  span_type* advance(free_runs<P>& runs, Suits suits) noexcept {
    lists_type& lists = runs.shelf(shelf_);
    if (home_ == nullptr) lists.begin_scan(this, least_pages_);
    span_type* run = home_ != nullptr ? runs.starting_at(*home_, page_) : nullptr;
    // A run that has been taken out and put back is at the front, so none is missed.
    if (run == nullptr || run->run.shelf != shelf_ || lists_type::list_of(run->run.pages) != list_) {
      restarts_ += home_ != nullptr ? 1 : 0;
      run = lists.may_have(least_pages_) ? lists.first_from(list_) : nullptr;
    }
    span_type* found = nullptr;
    for (unsigned looks = 8; run != nullptr && found == nullptr && looks != 0; --looks, run = lists.after(run)) {
      if (run->run.pages < least_pages_) continue;
      saw_any_ = true;
      if (suits(run)) found = run;
    }
    if (run == nullptr && !saw_any_) lists.end_fruitless_scan(this);
    list_ = run != nullptr ? lists_type::list_of(run->run.pages) : lists_type::count;
    home_ = run != nullptr ? &run->home() : nullptr;
    page_ = run != nullptr ? run->index : 0;
    return found;
  }

 private:
  unsigned shelf_;
  unsigned list_;
  size_t least_pages_;
  unsigned restarts_ = 0;
  bool saw_any_ = false;
  region<P::page_size>* home_ = nullptr;
  size_t page_ = 0;
};

/// Tries every free run that is long enough. Sets `wanted.hindered` if it could not see them all.
template <class Core, class P = typename Core::platform>
KMEM_NOINLINE span<P::page_size>* scan_free_runs(Core& core, page_request& wanted) noexcept {
  using span_type = span<P::page_size>;
  const typename walkers<P>::walk walk(core.readers);
  // The shelves of the other kind of region are for a request that could not grow its own.
  const unsigned other_kind = wanted.dense ? free_runs<P>::sparse : 0;
  for (unsigned shelf = free_runs<P>::shelves; shelf-- != 0;) {
    if (free_runs<P>::sparse != 0 && shelf == other_kind && !wanted.last_resort) continue;
    run_cursor<P> cursor(shelf, wanted.pages);
    // A candidate is judged without the lock, since a physical fit looks at every page.
    region<P::page_size>* home = nullptr;
    size_t page = 0, length = 0, offset = no_fit;
    while (!cursor.is_done() || offset != no_fit) {
      span_type* taken = nullptr;
      const bool had_lock = with_free_runs(core, wanted.zone, false, [&](access& s, free_runs<P>& runs) {
        if (offset != no_fit) {
          span_type* run = runs.starting_at(*home, page);
          if (run == nullptr || run->run.pages < offset + wanted.pages) return s.note_balk();
          if (core.supply.admitter(s, wanted)(wanted.pages)) taken = runs.take(run, offset, wanted.pages);
        } else if (span_type* run = cursor.advance(runs, [&](const span_type* each) {
                     return virtual_fit<P::page_size>(each->address(), each->run.pages, wanted) != no_fit;
                   })) {
          home = &run->home();
          page = run->index;
          length = run->run.pages;
        }
      });
      wanted.hindered = wanted.hindered || !had_lock || cursor.is_lost();
      if (offset != no_fit || !had_lock) return taken;
      if (length != 0) offset = fit(home, home->first() + page * P::page_size, length, wanted);
      length = 0;
    }
  }
  return nullptr;
}

/// Merges clean runs with their dirty neighbours, by counting them as dirty: in every region, or in those that have no
/// page in use.
template <class Core, class P = typename Core::platform>
void join_free_runs([[maybe_unused]] Core& core, [[maybe_unused]] unsigned zone, [[maybe_unused]] bool unused_only,
                    [[maybe_unused]] bool may_wait) noexcept {
  if constexpr (free_runs<P>::dirty != 0) {
    const auto has_dirty_neighbour = [&](const span<P::page_size>* run) {
      auto& home = run->home();
      if (unused_only && home.in_use.template load<relaxed>() != 0) return false;
      const uint8_t left = run->index != 0 ? home.marks()[run->index - 1].use.template load<relaxed>() : use::none;
      return left == use::free_first || left == use::free_last ||
             free_runs<P>::starting_at(home, size_t{run->index} + run->run.pages) != nullptr;
    };
    const typename walkers<P>::walk walk(core.readers);
    for (unsigned shelf = 0; shelf < free_runs<P>::shelves; shelf += 2) {
      for (run_cursor<P> cursor(shelf, 1); !cursor.is_done();) {
        const bool had_lock = with_free_runs(core, zone, may_wait, [&](access&, free_runs<P>& runs) {
          auto* run = cursor.advance(runs, has_dirty_neighbour);
          if (run == nullptr) return;
          run = runs.take(run, 0, run->run.pages);
          run->run.shelf |= free_runs<P>::dirty;
          runs.insert(run);
        });
        if (!had_lock) return;
      }
    }
  }
}

/// Pages for a request that a good fit could not serve: from those never used, or from any free run.
template <class Core, class P = typename Core::platform>
span<P::page_size>* search_pages(Core& core, page_request& wanted) noexcept {
  auto& zone = core.pages.zone(wanted.zone);
  if (zone.free_pages() < wanted.pages || !core.supply.has_room(wanted)) return nullptr;
  wanted.avoid = core.supply.zone(wanted.zone).fenced_off(wanted);
  if (wanted.last_resort && (wanted.physical != nullptr || free_runs<P>::dirty != 0)) {
    zone.release_reserve(section(core).rights());
    join_free_runs(core, wanted.zone, false, false);
  }
  // Twice as many pages are marked each time, so that the scans cost no more than the last.
  for (size_t slices = 1;; slices *= 2) {
    const bool all_marked = zone.unmarked_pages() == 0;
    if (auto* run = scan_free_runs(core, wanted); run != nullptr || all_marked || wanted.hindered) return run;
    for (size_t left = slices; left != 0 && zone.unmarked_pages() != 0; --left) {
      if (zone.mark_more(section(core).rights())) continue;
      wanted.hindered = true;
      return nullptr;
    }
  }
}

}  // namespace kmem::detail
