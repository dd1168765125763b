#pragma once

#include <kmem/page/run_lists.hpp>

namespace kmem::detail {

/// The free runs of a zone's regions. The caller holds the zone's lock.
///
/// Runs lie on *shelves*, and merge in constant time with neighbours on the same shelf. Where the platform can discard,
/// *dirty* runs, which still cost it memory, lie apart from *clean* ones. Where it has huge pages too, the regions that
/// were grown for large blocks have two shelves of their own.
template <class P>
class free_runs {
  using span_type = span<P::page_size>;
  using region_type = region<P::page_size>;
  using lists_type = run_lists<P::page_size>;

 public:
  static constexpr unsigned dirty = Discards<P> && Grows<P> ? 1 : 0;
  static constexpr unsigned sparse = dirty != 0 && HasHugePages<P> ? 2 : 0;
  static constexpr unsigned shelves = (dirty | sparse) + 1;

  /// For a run that has just been in use, or is new and not known to be zero.
  static uint8_t shelf_for(const region_type& home, bool used) noexcept {
    const bool discardable = home.kind == region_kind::grown && hooks<P>::zone_at(home.zone).kind != zone_kind::dma;
    return static_cast<uint8_t>((used && discardable ? dirty : 0) | (discardable && !home.dense ? sparse : 0));
  }

  // These may be read without the lock.
  size_t pages() const noexcept {
    size_t sum = 0;
    for (const lists_type& each : shelves_) sum += each.pages();
    return sum;
  }
  size_t dirty_pages() const noexcept {
    return dirty == 0 ? 0 : shelves_[dirty].pages() + (sparse != 0 ? shelves_[dirty | sparse].pages() : 0);
  }

  const lists_type& shelf(unsigned index) const noexcept { return shelves_[shelves == 1 ? 0 : index]; }

  lists_type& shelf(unsigned index) noexcept { return shelves_[shelves == 1 ? 0 : index]; }

  /// The reaper's time. Runs are taken from the front, so a run's *cold* end is what nobody has needed in this period.
  uint8_t period() const noexcept { return period_.load<relaxed>(); }
  void begin_period() noexcept { period_.store<relaxed>(static_cast<uint8_t>(period() + 1)); }
  uint32_t warm_pages(const span_type* run) const noexcept { return run->run.period == period() ? run->run.warm : 0; }
  size_t cold_pages(const span_type* run) const noexcept { return run->run.pages - warm_pages(run); }

  /// The free run that starts at this page of the region, or null.
  static span_type* starting_at(region_type& home, size_t page) noexcept {
    if (page >= home.marked.template load<relaxed>()) return nullptr;
    return home.marks()[page].use.template load<relaxed>() == use::free_first ? home.spans + page : nullptr;
  }

  /// Puts a run on the shelf that it names.
  void insert(span_type* run) noexcept {
    region_type& home = run->home();
    count_in_use(home, size_t{0} - run->run.pages);
    if (run->index != 0) {
      const uint8_t left = home.marks()[run->index - 1].use.template load<relaxed>();
      span_type* before = left == use::free_first  ? run - 1
                          : left == use::free_last ? run - run[-1].run.pages
                                                   : nullptr;
      if (before != nullptr && before->run.shelf == run->run.shelf) {
        unlink(home, before);
        run = join(before, run);
      }
    }
    span_type* behind = starting_at(home, size_t{run->index} + run->run.pages);
    if (behind != nullptr && behind->run.shelf == run->run.shelf) {
      unlink(home, behind);
      join(run, behind);
    }
    link(home, run);
  }

  /// Takes out `count` pages that start `offset` pages into a free run.
  span_type* take(span_type* run, size_t offset, size_t count) noexcept {
    region_type& home = run->home();
    count_in_use(home, count);
    unlink(home, run);
    if (offset != 0) {
      span_type* lead = run;
      run = lead->split(offset);
      link(home, lead);
    }
    if (run->run.pages != count) link(home, run->split(count));
    return run;
  }

  /// A good fit, in bounded time. Memory that is resident anyway comes first.
  span_type* find(const page_request& wanted, size_t& offset) const noexcept {
    const unsigned own = wanted.dense || hooks<P>::zone_at(wanted.zone).kind == zone_kind::dma ? 0 : sparse;
    const unsigned order[] = {own | dirty, own ^ sparse ^ dirty, own, own ^ sparse};
    const unsigned tries = shelves == 4 && !wanted.last_resort ? 3 : shelves;
    for (unsigned i = 0; i != tries; ++i) {
      if (span_type* run = shelf(order[shelves == 2 ? 2 * i : i]).find(wanted, offset)) return run;
    }
    return nullptr;
  }

 private:
  static void count_in_use(region_type& home, size_t change) noexcept {
    if constexpr (Releases<P>) home.in_use.template store<relaxed>(home.in_use.template load<relaxed>() + change);
  }

  span_type* join(span_type* run, const span_type* behind) const noexcept {
    if constexpr (Grows<P>) {
      run->run.warm = warm_pages(behind) != 0 ? run->run.pages + warm_pages(behind) : warm_pages(run);
      run->run.period = period();
    }
    run->run.pages += behind->run.pages;
    run->run.zero = run->run.zero && behind->run.zero;
    return run;
  }

  static void mark_ends(region_type& home, const span_type* run, uint8_t first, uint8_t last) noexcept {
    page_mark* marks = home.marks() + run->index;
    marks[run->run.pages - 1].use.template store<relaxed>(last);
    marks[0].use.template store<relaxed>(first);
  }

  void link(region_type& home, span_type* run) noexcept {
    run[run->run.pages - 1].run.pages = run->run.pages;
    mark_ends(home, run, use::free_first, use::free_last);
    shelves_[shelves == 1 ? 0 : run->run.shelf].link(run);
  }

  void unlink(region_type& home, span_type* run) noexcept {
    mark_ends(home, run, use::none, use::none);
    shelves_[shelves == 1 ? 0 : run->run.shelf].unlink(run);
  }

  atomic<uint8_t> period_;
  lists_type shelves_[shelves];
};

}  // namespace kmem::detail
