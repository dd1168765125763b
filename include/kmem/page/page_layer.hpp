#pragma once

#include <kmem/page/loans.hpp>
#include <kmem/page/zone_pages.hpp>
#include <kmem/platform/options.hpp>
#include <kmem/platform/report.hpp>

namespace kmem::detail {

/// A heap's regions and zones, and the way from an address to its span.
///
/// A region that is being released stays mapped until every access and every walk has ended. So a lookup needs an
/// access, and following the list of regions needs a walk.
template <class P, class Options>
class page_layer {
 public:
  static constexpr size_t page_size = P::page_size;
  using span_type = span<page_size>;
  using region_type = region<page_size>;

  static constexpr size_t page_cost = region_type::page_cost + (IsHardened<Options> ? page_size / cell_reach : 0);

  /// No run is longer, so sums of page counts and their sizes in bytes cannot wrap.
  static constexpr size_t longest_run = lesser<size_t>(UINT32_MAX / 2, SIZE_MAX / 2 / page_cost);

  page_map<P, Options::region_buckets> map;
  shared_list<region_type> regions;

  KMEM_WARM zone_pages<P>& zone(unsigned index) noexcept { return zones_[hooks<P>::zone_count == 1 ? 0 : index]; }
  KMEM_WARM const zone_pages<P>& zone(unsigned index) const noexcept {
    return zones_[hooks<P>::zone_count == 1 ? 0 : index];
  }

  KMEM_WARM static bool is_directory(const region_type& r) noexcept {
    return hooks<P>::borrows && r.kind == region_kind::directory;
  }

  /// The slab that holds `p`, or the large block on whose first page it lies.
  struct found {
    span_type* head = nullptr;
    bool is_slab = false;
    char* start = nullptr;
  };

  /// Safe for any address.
  KMEM_WARM found find(const void* p) const noexcept {
    region_type* home = map.find(p);
    return KMEM_LIKELY(home != nullptr) ? find_in(*home, home->page_of(p)) : found{};
  }

  KMEM_WARM static found find_in(region_type& home, size_t page) noexcept {
    if (KMEM_UNLIKELY(page >= home.marked.template load<acquire>())) return {};
    const uint8_t kind = home.marks()[page].use.template load<acquire>();
    if (KMEM_UNLIKELY(kind < use::run)) return {};
    const size_t first = kind == use::run ? page : page - (kind - use::slab);
    span_type* head = is_directory(home) ? home.loans()[page].template load<acquire>() : home.spans + first;
    return {head, kind != use::run, reinterpret_cast<char*>((home.first_page + first) * page_size)};
  }

  /// Marks the first `count` pages of a span that the caller owns: as `kind` and upward, or all as `use::none`.
  KMEM_WARM void mark(span_type* head, size_t count, uint8_t kind, uint8_t bin) noexcept {
    region_type* home = &head->home();
    size_t page = is_directory(*home) ? home->page_of(head->address()) : head->index;
    for (size_t i = 0; i != count; ++i, ++page) {
      if (is_directory(*home) && page == home->pages) {
        home = map.find(head->address() + i * page_size);
        page = 0;
      }
      home->marks()[page].bin.template store<relaxed>(bin);
      home->marks()[page].use.template store<release>(kind == use::none ? kind : static_cast<uint8_t>(kind + i));
    }
  }

  /// Takes back pages that have been in use, and are marked no more.
  KMEM_WARM void give(access& a, span_type* run, size_t pages) noexcept {
    zone_pages<P>& home = zone(run->home().zone);
    const auto count = static_cast<uint32_t>(pages);
    run->run = {count, 0, free_runs<P>::shelf_for(run->home(), true), false, count, home.period()};
    home.insert(a, run);
  }

  /// Whether any byte of the range is the heap's. The caller is on a walk.
  static bool overlaps(region_type* first, const void* base, size_t bytes) noexcept {
    const window range{address_of(base), address_of(base) + bytes};
    for (region_type* r = first; r != nullptr; r = r->next.load()) {
      if (range.overlaps(r->given, r->given_bytes)) return true;
      if (!is_directory(*r) || !range.overlaps(r->first(), r->pages * page_size)) continue;
      for (size_t page = 0; page != r->pages; ++page) {
        if (r->loans()[page].load() != nullptr && range.overlaps(r->first() + page * page_size, page_size)) return true;
      }
    }
    return false;
  }

 private:
  zone_pages<P> zones_[hooks<P>::zone_count];
};

}  // namespace kmem::detail
