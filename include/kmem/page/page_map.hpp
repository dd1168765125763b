#pragma once

#include <kmem/page/region.hpp>
#include <kmem/platform/homes.hpp>

namespace kmem::detail {

/// The pages that one shortcut stands for, and that one directory covers: 1 MiB of 4 KiB pages.
template <size_t PageSize>
inline constexpr size_t tract_pages = PageSize / 16;

/// A table of shortcuts, as the fast path sees it. An entry is the distance from the table to a region that touches
/// the tract. So a zero entry leads to the empty range in front of the table, and needs no test.
struct shortcut_view {
  const page_range* table;
  size_t mask;

  template <size_t PageSize>
  KMEM_INLINE const page_range& range_for(uintptr_t page) const noexcept {
    const auto* entries = reinterpret_cast<const atomic<uintptr_t>*>(table + 1);
    const uintptr_t distance = entries[page / tract_pages<PageSize> & mask].template load<acquire>();
    return *reinterpret_cast<const page_range*>(address_of(table) + distance);
  }

  // These two give 0 where the answer takes more than a shortcut. They are safe for any address.

  template <size_t PageSize>
  KMEM_INLINE size_t bin_of(const void* p) const noexcept {
    return read<PageSize>(p, &page_mark::bin);
  }

  template <size_t PageSize>
  KMEM_INLINE bool is_in_use(const void* p) const noexcept {
    return read<PageSize>(p, &page_mark::use) != 0;
  }

 private:
  template <size_t PageSize>
  KMEM_INLINE size_t read(const void* p, atomic<uint8_t> page_mark::* field) const noexcept {
    const uintptr_t page = address_of(p) / PageSize;
    const page_range& range = range_for<PageSize>(page);
    const size_t index = page - range.first_page;
    if (KMEM_UNLIKELY(index >= range.marked.load<acquire>())) return 0;
    const auto* marks = reinterpret_cast<const page_mark*>(address_of(&range) + sizeof(region<PageSize>));
    return (marks[index].*field).template load<relaxed>();
  }
};

template <size_t Entries>
struct shortcut_table {
  page_range nowhere;
  atomic<uintptr_t> entries[Entries];

  KMEM_INLINE constexpr shortcut_view view() const noexcept { return {&nowhere, Entries - 1}; }
};

inline constinit shortcut_table<1> no_shortcuts;

/// Finds the region of any address in constant time, with no lock and no memory but the regions' own headers.
///
/// Each home has a table of shortcuts, which answers in two loads unless two regions want the same entry. Behind them
/// is a hash table that knows all. There a region stands under each granule that it touches, where its granule is the
/// largest power of four that is no larger than itself. So it has at most five entries. A lookup tries each granule
/// size in use, largest first.
template <class P, size_t Buckets>
class page_map {
  static_assert(is_power_of_two(Buckets), "kmem: region_buckets must be a power of two");
  static constexpr size_t page_size = P::page_size;
  static constexpr size_t bucket_count = Buckets * (Grows<P> ? 16 : 1);
  using region_type = region<page_size>;
  using link = typename region_type::link;

 public:
  KMEM_INLINE constexpr shortcut_view shortcuts(unsigned home) const noexcept { return shortcuts_[home].view(); }

  /// The region that `p` belongs to, or null.
  KMEM_WARM region_type* find(const void* p) const noexcept {
    if constexpr (!homes<P>::several) {
      const uintptr_t page = address_of(p) / page_size;
      auto& range = const_cast<page_range&>(shortcuts(0).template range_for<page_size>(page));
      if (KMEM_LIKELY(page - range.first_page < range.marked.template load<acquire>())) {
        if (auto& r = static_cast<region_type&>(range); KMEM_LIKELY(is_ours(r, p))) return &r;
      }
    }
    return search_own(p);
  }

  /// The zone's directory that covers `p`, whether or not that page is on loan.
  region_type* find_directory(const void* p, unsigned zone) const noexcept {
    return search(
        p, [&](region_type& r) { return r.kind == region_kind::directory && r.zone == zone && !r.retired.load(); });
  }

  /// The work is bounded by the size of the tables, so the caller should not be pinned.
  void insert(region_type& r) noexcept {
    for_each_link(r, [&](shared_list<link>& chain, link& l) {
      l.owner = &r;
      chain.push(&l);
    });
    granules_.fetch_or(uintptr_t{1} << shift_of(r));
    // Of two that want an entry, the larger has more blocks. Fixed regions never go, so they can be looked at.
    for_each_shortcut(r, [&](atomic<uintptr_t>& entry, uintptr_t table) {
      const auto* rival = reinterpret_cast<const region_type*>(table + entry.load());
      if (Grows<P> || address_of(rival) == table || rival->pages < r.pages) entry.store(address_of(&r) - table);
    });
  }

  /// As for `shared_list`: one caller at a time, and readers may still be looking at the region afterwards.
  void remove(region_type& r) noexcept {
    for_each_link(r, [](shared_list<link>& chain, link& l) { chain.remove(&l); });
    for_each_shortcut(r, [&](atomic<uintptr_t>& entry, uintptr_t table) {
      uintptr_t own = address_of(&r) - table;
      entry.compare_exchange(own, 0);
    });
  }

 private:
  KMEM_INLINE static bool is_ours(region_type& r, const void* p) noexcept {
    return !hooks<P>::borrows || r.kind != region_kind::directory ||
           r.loans()[r.page_of(p)].template load<acquire>() != nullptr;
  }

  KMEM_NOINLINE region_type* search_own(const void* p) const noexcept {
    return search(p, [&](region_type& r) { return is_ours(r, p); });
  }

  template <class Accepts>
  KMEM_INLINE region_type* search(const void* p, Accepts accepts) const noexcept {
    for (uintptr_t granules = granules_.load<acquire>(); granules != 0;) {
      const unsigned shift = floor_log2(granules);
      const shared_list<link>& chain = buckets_[bucket_of(address_of(p) / page_size >> shift, shift)];
      for (const link* l = chain.front(); l != nullptr; l = chain.after(l)) {
        if (l->owner->page_of(p) < l->owner->pages && accepts(*l->owner)) return l->owner;
      }
      granules ^= uintptr_t{1} << shift;
    }
    return nullptr;
  }

  static unsigned shift_of(const region_type& r) noexcept { return floor_log2(r.pages) & ~1U; }

  // Neighbouring granules fall into neighbouring buckets; the odd multiplier spreads the sizes apart.
  static size_t bucket_of(uintptr_t granule, unsigned shift) noexcept {
    return (granule + size_t{shift} * 37) % bucket_count;
  }

  template <class Visit>
  void for_each_link(region_type& r, Visit visit) noexcept {
    const unsigned shift = shift_of(r);
    const uintptr_t first = r.first_page >> shift, last = (r.first_page + r.pages - 1) >> shift;
    for (uintptr_t i = 0; i <= last - first; ++i) visit(buckets_[bucket_of(first + i, shift)], r.links[i]);
  }

  template <class Visit>
  void for_each_shortcut(region_type& r, Visit visit) noexcept {
    const unsigned home = homes<P>::of_zone(r.zone);
    if (home == no_home) return;
    constexpr size_t tract = tract_pages<page_size>;
    const uintptr_t first = r.first_page / tract, last = (r.first_page + r.pages - 1) / tract;
    for (uintptr_t i = 0; i <= lesser<uintptr_t>(last - first, bucket_count - 1); ++i) {
      visit(shortcuts_[home].entries[(first + i) % bucket_count], address_of(&shortcuts_[home]));
    }
  }

  shortcut_table<bucket_count> shortcuts_[homes<P>::count];
  atomic<uintptr_t> granules_;  // the granule sizes in use, in pages, or-ed together
  shared_list<link> buckets_[bucket_count];
};

}  // namespace kmem::detail
