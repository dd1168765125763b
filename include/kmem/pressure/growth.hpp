// Memory on its way from the platform to the heap.
#pragma once

#include <kmem/platform/thread_set.hpp>
#include <kmem/pressure/borrowing.hpp>

namespace kmem::detail {

template <class P>
struct growth_state {
  // The grow hook may use the heap, and so may an interrupt of it. From there the heap grows once more, and no deeper.
  // A caller that finds no room in these sets does not grow the heap.
  [[no_unique_address]] thread_set<P, activity::grow_hook> in_hook;
  [[no_unique_address]] thread_set<P, activity::nested_grow_hook> in_nested_hook;

  struct per_zone {
    atomic<size_t> kept;       // bytes that were grown and can never go back
    atomic<size_t> futile[2];  // pages that did not serve the request that grew them: an ordinary one, a physical one
  } zones[hooks<P>::zone_count];

  atomic<size_t> pages_at_last_flush;
  atomic<bool> lends;       // the last growth was a loan
  atomic<bool> misaligned;  // the platform does not give whole pages, so it cannot lend
};

/// Puts a new region on the list, if `first` is still the front, and in the page map.
template <class Core, class P = typename Core::platform>
bool publish_region(Core& core, region<P::page_size>& r, region<P::page_size>* first) noexcept {
  if (!core.pages.regions.push_before(first, &r)) return false;
  if (r.pages != 0) core.pages.map.insert(r);
  core.pages.zone(r.zone).count(r.pages);
  return true;
}

template <class Core>
inline constexpr size_t page_cost_of = decltype(Core::pages)::page_cost;

template <class Core, class P = typename Core::platform>
region<P::page_size>* create_region(void* base, size_t bytes, unsigned zone, region_kind kind) noexcept {
  auto* r = region<P::page_size>::create(base, bytes, zone, kind, page_cost_of<Core>);
  if constexpr (PlacesRegions<P>) {
    if (r != nullptr) r->physical = P::region_placer::place(zone, bytes);
  }
  return r;
}

/// Writes the header and nothing else. The pages are marked as they are first needed.
template <class Core, class P = typename Core::platform>
bool add_region(Core& core, void* base, size_t bytes, unsigned zone) noexcept {
  if (zone >= hooks<P>::zone_count) die<P>("add_region(%p, %zu): there is no zone %u", base, bytes, zone);
  if (bytes == 0) return true;
  if (base == nullptr || bytes > UINTPTR_MAX - address_of(base)) return false;
  region<P::page_size>* r = nullptr;
  {
    const typename walkers<P>::walk walk(core.readers);
    for (bool done = false; !done;) {
      auto* first = core.pages.regions.front();
      if (core.pages.overlaps(first, base, bytes)) return false;
      if (r == nullptr) r = create_region<Core>(base, bytes, zone, region_kind::fixed);
      done = r == nullptr || publish_region(core, *r, first);
    }
  }
  if (r == nullptr || r->pages == 0) {
    warn<P>("add_region(%p, %zu): the range is too small for any block", base, bytes);
    return true;
  }
  core.pages.zone(zone).add_unmarked(*r);
  section s(core);
  if constexpr (hooks<P>::holders_stall) core.pages.zone(zone).mark_more(s);  // for the interrupt reserve
  s.note(due::wake_waiters);
  return true;
}

/// A zone whose addresses the platform places keeps its memory, unless it is the first: it could not come back there.
template <class P>
constexpr bool is_releasable(unsigned zone) noexcept {
  return Releases<P> && (zone == 0 || !PlacesRegions<P>);
}

/// Whether the platform could ever supply memory in which the request fits.
template <class Core, class P = typename Core::platform>
bool could_grow_for([[maybe_unused]] Core& core, [[maybe_unused]] const page_request& wanted) noexcept {
  if constexpr (Grows<P>) {
    const size_t pages = pages_to_fit<P::page_size>(wanted);
    if (pages > core.pages.longest_run) return false;
    const size_t bytes =
        TakesSmallLoans<P> ? pages * P::page_size : region<P::page_size>::bytes_for(pages, page_cost_of<Core>);
    if (bytes > saturating_sub(hooks<P>::capacity(wanted.zone), core.growth.zones[wanted.zone].kept.load()))
      return false;
    if (wanted.physical == nullptr) return true;
    const auto& [limits, lead, size, unused] = *wanted.physical;
    uint64_t lowest = 0;
    if constexpr (PlacesRegions<P>)
      lowest = P::region_placer::lowest_page(wanted.zone, wanted.pages, page_cost_of<Core>) + lead * P::page_size;
    lowest = (lowest + limits.alignment - 1) & ~(limits.alignment - 1);
    return (limits.boundary == 0 || size <= limits.boundary) && lowest <= limits.highest &&
           size - 1 <= limits.highest - lowest;
  }
  return false;
}

/// Whether the request could be met if every block were freed.
template <class Core, class P = typename Core::platform>
bool could_ever_fit(Core& core, page_request wanted) noexcept {
  wanted.avoid = {};
  if (wanted.pages > lesser(core.supply.capacity_for(wanted), core.pages.longest_run)) return false;
  if (could_grow_for(core, wanted)) return true;
  const typename walkers<P>::walk walk(core.readers);
  for (auto* r = core.pages.regions.front(); r != nullptr; r = r->next.load()) {
    if (r->zone == wanted.zone && fit(r, r->first(), r->pages, wanted) != no_fit) return true;
  }
  return false;
}

/// Meets one request from new memory. The caller gets its share before anyone else sees the rest.
template <class Core>
class grower {
  using P = typename Core::platform;
  using span_type = span<P::page_size>;
  using region_type = region<P::page_size>;
  static constexpr size_t page_size = P::page_size, page_cost = page_cost_of<Core>;

 public:
  grower(Core& core, page_request& wanted, const request& terms, bool may_sleep) noexcept
      : core_(core), state_(core.growth), wanted_(wanted), terms_(terms), may_sleep_(may_sleep) {}

  /// Whether growing can be tried, and is not known to be of no use. Memory that cannot go back must not pile up
  /// unused, so there is no more growth for a kind of request while much lies free that was grown for it in vain.
  static bool is_worth_trying(Core& core, const page_request& wanted) noexcept {
    if (!core.supply.has_quota(wanted) || !could_grow_for(core, wanted) || is_too_deep(core)) return false;
    const size_t wasted = lesser(futile(core, wanted).load(), core.pages.zone(wanted.zone).free_pages());
    return wasted < 2 * pages_to_fit<page_size>(wanted) + 256;
  }

  static bool is_too_deep(Core& core) noexcept { return core.growth.in_nested_hook.has_caller(); }

  /// The run may be longer than asked, if it is a loan for a slab.
  KMEM_NOINLINE span_type* grow() noexcept {
    if (state_.in_hook.has_caller()) return grow_inside(state_.in_nested_hook);
    return grow_inside(state_.in_hook);
  }

  /// An idle loan cannot be split, but it can become a region.
  span_type* divide_idle_loan() noexcept {
    if constexpr (hooks<P>::borrows && !TakesSmallLoans<P>) {
      if (wanted_.physical != nullptr) return nullptr;
      const auto suits = [&](span_type* loan) {
        const auto* record = loan_record<page_size>::of(loan);
        return region_type::pages_in(record->given, record->given_bytes, page_cost) >= pages_to_fit<page_size>(wanted_);
      };
      span_type* loan = core_.pages.zone(wanted_.zone).take_longest_loan(section(core_).rights(), suits);
      if (loan != nullptr) return adopt_region(end_loan(core_, wanted_.zone, loan), /*is_ours=*/true);
    }
    return nullptr;
  }

 private:
  // Beyond this a region's header costs a few parts in a hundred at most, and its pages can be split and resized.
  static constexpr size_t longest_loan = TakesSmallLoans<P> ? SIZE_MAX : 64;

  static atomic<size_t>& futile(Core& core, const page_request& wanted) noexcept {
    return core.growth.zones[wanted.zone].futile[wanted.physical != nullptr ? 1 : 0];
  }

  template <class Set>
  KMEM_WARM span_type* grow_inside(Set& set) noexcept {
    if (const typename Set::member inside(set); inside) return ask_and_adopt();
    wanted_.hindered = true;
    return nullptr;
  }

  /// A platform that lends whole pages is asked for bare ones. Any other needs room for a header, at any alignment.
  span_type* ask_and_adopt() noexcept {
    const size_t pages = pages_to_fit<page_size>(wanted_);
    const bool may_borrow = hooks<P>::borrows && !wanted_.hindered && !state_.misaligned.load();
    const bool bare_first = may_borrow && Releases<P> && pages <= longest_loan;
    for (bool bare = bare_first;; bare = !bare) {
      const block given =
          ask(bare ? pages * page_size : region_type::bytes_for(pages, page_cost), !bare || !TakesSmallLoans<P>);
      if (span_type* run = given ? adopt(given, may_borrow) : nullptr) return run;
      const bool other_may_do = bare ? given && (state_.misaligned.load() || wanted_.hindered) : !given && may_borrow;
      if (bare != bare_first || !other_may_do) return nullptr;
    }
  }

  block ask(size_t minimum, bool or_more) noexcept {
    // A quarter more each time keeps the regions few, and the cap keeps each small enough to fall wholly free.
    constexpr size_t longest_step = 32 << 20;
    const size_t mapped = core_.pages.zone(wanted_.zone).total() * page_cost;
    const size_t below_limit = saturating_sub(core_.supply.capacity_in_bytes(wanted_.zone), mapped);
    const size_t usual = greater(greater(mapped / 4, 4 * lesser(minimum, longest_step)), 16 * page_size);
    const size_t step = lesser(lesser(usual, longest_step), Discards<P> ? SIZE_MAX : below_limit);
    const bool modest = !or_more || TakesSmallLoans<P> || (wanted_.physical != nullptr && !PlacesRegions<P>);
    size_t roomy = wanted_.roomy && HasHugePages<P> ? minimum + minimum / 2 : minimum;
    // Past the limit, regions that are too short and cannot go back must not be joined by one for every longer request.
    if (!Discards<P> && below_limit < minimum && !(Releases<P> && may_sleep_))
      roomy = greater(roomy, lesser(saturating_add(minimum, minimum), core_.supply.capacity_in_bytes(wanted_.zone)));
    const request terms = core_.bans.applied_to(terms_);
    return P::grow({minimum, modest ? minimum : greater(roomy, step), mapped, wanted_.zone, may_sleep_, terms.allow_io,
                    terms.allow_file_system, wanted_.dense || !HasHugePages<P>});
  }

  span_type* adopt(block given, [[maybe_unused]] bool may_borrow) noexcept {
    if constexpr (hooks<P>::borrows) {
      const size_t lead = (0 - address_of(given.data)) % page_size;
      const size_t whole = saturating_sub(given.size, lead) / page_size, needed = pages_to_fit<page_size>(wanted_);
      // A header takes a page, which is too much of a short block that one slab can fill.
      const bool one_slab = whole <= wanted_.longest_loan && Releases<P> && lead == 0;
      const bool prefers_loan =
          TakesSmallLoans<P> || one_slab || region_type::pages_in(given.data, given.size, page_cost) < needed;
      if (may_borrow && prefers_loan && whole >= needed) return adopt_loan(given, lead, whole);
      if (lead != 0 && whole < needed) state_.misaligned.store(true);
    }
    return adopt_region(given);
  }

  span_type* adopt_loan(block given, size_t lead, size_t whole) noexcept {
    char* first = static_cast<char*>(given.data) + lead;
    const size_t offset = fit<page_size>(nullptr, first, whole, wanted_);
    if (offset == no_fit) return reject(given);
    const size_t pages = greater<size_t>(wanted_.pages, whole - offset <= wanted_.longest_loan ? whole - offset : 0);
    span_type* loan =
        enter_loan(core_, given, first + offset * page_size, pages, wanted_, [&] { return ask(page_size, false); });
    if (loan == nullptr) return reject(given);
    state_.lends.store(true);
    section s(core_);
    if (core_.supply.admitter(s, wanted_)(pages)) return loan;
    core_.pages.zone(wanted_.zone).insert(s, loan);
    return nullptr;
  }

  span_type* adopt_region(block given, bool is_ours = false) noexcept {
    region_type* home = create_region<Core>(given.data, given.size, wanted_.zone, region_kind::grown);
    const size_t offset = home != nullptr ? fit(home, home->first(), home->pages, wanted_) : no_fit;
    if (home == nullptr || home->pages == 0 || (offset == no_fit && is_releasable<P>(wanted_.zone) && !is_ours)) {
      if constexpr (PlacesRegions<P>) {
        if (home != nullptr) P::region_placer::forget(home->zone, home->physical, given.size);
      }
      return reject(given);
    }
    home->dense = wanted_.dense;
    span_type* run = home->mark_next(home->pages, given.known_zero);
    run->run.shelf = free_runs<P>::shelf_for(*home, !given.known_zero);
    run->run.warm = run->run.pages;
    run->run.period = core_.pages.zone(wanted_.zone).period();
    while (!publish_region(core_, *home, core_.pages.regions.front())) continue;
    if (!is_releasable<P>(wanted_.zone)) state_.zones[wanted_.zone].kept.fetch_add(given.size);
    offset == no_fit ? void(futile(core_, wanted_).fetch_add(home->pages)) : futile(core_, wanted_).store(0);
    if (!is_ours) state_.lends.store(false);
    section s(core_);
    return core_.pages.zone(wanted_.zone).cut(s, run, offset, wanted_, core_.supply.admitter(s, wanted_));
  }

  /// A platform that cannot take it back loses it. From then on it is asked only for regions, which are always kept.
  span_type* reject([[maybe_unused]] block given) noexcept {
    if constexpr (Releases<P>) {
      P::release(given.data, given.size);
    } else {
      state_.misaligned.store(true);
    }
    return nullptr;
  }

  Core& core_;
  growth_state<P>& state_;
  page_request& wanted_;
  const request& terms_;
  bool may_sleep_;
};

}  // namespace kmem::detail
