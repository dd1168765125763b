#pragma once

#include <kmem/page/region.hpp>

namespace kmem::detail {

/// Finds the region of any address in constant time, with no lock and no memory but the regions' own headers.
///
/// A region is hashed under each granule that it touches, where its granule is the largest power of four that is no
/// larger than itself. So it has at most five entries, and shares a granule with at most one region of its rank.
/// A lookup tries each granule size in use, largest first, as that is where most of the memory is.
template <size_t PageSize, size_t Buckets>
class region_map {
  using region_type = region<PageSize>;
  using link = typename region_type::link;
  static_assert(is_power_of_two(Buckets), "kmem: region_buckets must be a power of two");

 public:
  KMEM_INLINE region_type* find(const void* p) const noexcept {
    for (uintptr_t granules = granules_.load<acquire>(); granules != 0;) {
      const unsigned shift = floor_log2(granules);
      const shared_list<link>& chain = buckets_[bucket_of(address_of(p) >> shift, shift)];
      for (const link* l = chain.front(); l != nullptr; l = chain.after(l)) {
        if (l->owner->holds(p)) return l->owner;
      }
      granules ^= uintptr_t{1} << shift;
    }
    return nullptr;
  }

  void insert(region_type& r) noexcept {
    for_each_link(r, [&](shared_list<link>& chain, link& l) {
      l.owner = &r;
      chain.push(&l);
    });
    granules_.fetch_or(uintptr_t{1} << shift_of(r));
  }

  /// As for `shared_list`: one caller at a time, and readers may still be looking at the region afterwards.
  void remove(region_type& r) noexcept {
    for_each_link(r, [](shared_list<link>& chain, link& l) { chain.remove(&l); });
  }

 private:
  static unsigned shift_of(const region_type& r) noexcept { return floor_log2(r.bytes) & ~1U; }

  // Neighbouring granules fall into neighbouring buckets; the odd multiplier spreads the ranks apart.
  static size_t bucket_of(uintptr_t granule, unsigned shift) noexcept {
    return (granule + size_t{shift} * 37) % Buckets;
  }

  template <class Visit>
  void for_each_link(region_type& r, Visit visit) noexcept {
    const unsigned shift = shift_of(r);
    const uintptr_t first = address_of(r.first) >> shift;
    const uintptr_t last = (address_of(r.first) + r.bytes - 1) >> shift;
    for (uintptr_t i = 0; i <= last - first; ++i) visit(buckets_[bucket_of(first + i, shift)], r.links[i]);
  }

  atomic<uintptr_t> granules_;  // the granule sizes in use, or-ed together
  shared_list<link> buckets_[Buckets];
};

}  // namespace kmem::detail
