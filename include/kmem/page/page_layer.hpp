#pragma once

#include <kmem/page/region_map.hpp>
#include <kmem/page/zone_pages.hpp>
#include <kmem/platform/report.hpp>

namespace kmem::detail {

/// Hands out runs of pages from the regions of every zone, within the quota.
template <class P, class Options>
class page_layer {
 public:
  static constexpr size_t page_size = P::page_size;
  using page_type = page<page_size>;
  using region_type = region<page_size>;

  /// What a page costs, with its descriptor.
  static constexpr size_t page_cost = page_size + sizeof(page_type);

  /// No run is longer, so sums of page counts and their sizes in bytes cannot wrap.
  static constexpr size_t longest_run = lesser<size_t>(UINT32_MAX / 2, SIZE_MAX / 2 / page_cost);

  quota<Options>& budget() noexcept { return quota_; }
  const quota<Options>& budget() const noexcept { return quota_; }
  zone_pages<P, Options>& zone(unsigned index) noexcept { return zones_[hooks<P>::zone_count == 1 ? 0 : index]; }

  /// The run's `kind` is `use::none` until the caller sets it. A `parcel`, if not null, is tried first.
  page_type* allocate(access<P>& a, const page_order& order, page_type** parcel = nullptr) noexcept {
    if (Grows<P> && parcel != nullptr && *parcel != nullptr) {
      if (page_type* run = zone(order.zone).cut(a, quota_, *parcel, order)) return run;
    }
    return zone(order.zone).allocate(a, quota_, order);
  }

  void deallocate(access<P>& a, page_type* run, size_t pages) noexcept {
    run->run = {static_cast<uint32_t>(pages), static_cast<uint32_t>(pages)};
    quota_.refund(pages);
    zone(run->home().zone).insert(a, run);
  }

  void keep_reserves(access<P>& a) noexcept {
    for (zone_pages<P, Options>& each : zones_) each.keep_reserve(a);
  }

  // A region that is being released stays mapped until every access has ended. So these need one.
  KMEM_INLINE region_type* region_of(const void* p) const noexcept { return map_.find(p); }
  region_type* first_region() const noexcept { return regions_.front(); }

  /// Records memory as the heap's, unless some of it already is. `r` is null if it is too small even for a header.
  bool claim(access<P>& a, void* base, size_t bytes, unsigned zone, region_type*& r) noexcept {
    const locked guard(a, claim_lock_);
    if (!guard) die<P>("add_region(%p, %zu): called from an interrupt during another add_region", base, bytes);
    for (const region_type* other = regions_.front(); other != nullptr; other = regions_.after(other)) {
      if (other->overlaps(base, bytes)) return false;
    }
    r = create(base, bytes, zone, false);
    if (r != nullptr) regions_.push(r);
    return true;
  }

  region_type* create(void* base, size_t bytes, unsigned zone, bool grown) noexcept {
    region_type* r = region_type::create(base, bytes, zone, grown);
    if (r != nullptr) r->origin = given_pages_[zone].fetch_add(bytes / page_size);
    return r;
  }

  /// Lets the next region have the simulated addresses of one that is going away, if none lies above it.
  void forget(const region_type& r) noexcept {
    size_t end = r.origin + r.given_bytes / page_size;
    given_pages_[r.zone].compare_exchange(end, r.origin);
  }

  /// Makes a formatted region known. Its pages stay the caller's.
  void publish(access<P>&, region_type& r) noexcept {
    if (r.grown) regions_.push(&r);
    map_.insert(r);
    zone(r.zone).count_added(r.pages());
    r.ready.store(true);
  }

  /// A simulated zone other than the first keeps its memory, which could not come back at the same addresses.
  static bool releasable(const region_type& r) noexcept {
    return Releases<P> && r.grown && (r.zone == 0 || !requires { P::simulated_base(0U); });
  }

  /// Unlinks the grown regions that are wholly free, and chains them by `next_retired`. One caller at a time.
  region_type* retire_free_regions(access<P>& a) noexcept {
    region_type* retired = nullptr;
    for (region_type* r = regions_.front(); r != nullptr; r = regions_.after(r)) {
      if (!releasable(*r) || !r->ready.load() || !zone(r->zone).retire(a, *r)) continue;
      map_.remove(*r);
      regions_.remove(r);
      forget(*r);
      r->next_retired = retired;
      retired = r;
    }
    return retired;
  }

  /// The most pages that the zone could ever hold.
  size_t capacity(unsigned index) const noexcept { return lesser(quota_.limit(), supply(index)); }

  /// As `capacity`, in the terms in which it was set.
  size_t capacity_in_bytes(unsigned index) const noexcept {
    return capacity(index) == quota_.limit() ? limit_bytes_.load() : capacity(index) * page_cost;
  }

  void set_limit(size_t bytes) noexcept {
    limit_bytes_.store(bytes);
    quota_.set_limit(bytes == unlimited ? SIZE_MAX : bytes / page_cost);
  }

  /// The pages that ordinary orders could still get from zone 0.
  size_t available() const noexcept { return saturating_sub(capacity_for({}), quota_.held()); }

  /// The most pages that the zone could ever give to one order.
  size_t capacity_for(const page_order& order) const noexcept {
    if (order.emergency) return capacity(order.zone);
    const size_t limit = quota_.limit();
    return lesser(limit - quota_.emergency_share(limit), supply(order.zone) - zones_[order.zone].emergency_pages());
  }

  /// Whether `order` could be met if every block were freed.
  bool could_ever_fit(access<P>&, const page_order& order) const noexcept {
    if (order.pages > lesser(capacity_for(order), longest_run)) return false;
    if (could_grow_for(order)) return true;
    for (const region_type* r = regions_.front(); r != nullptr; r = regions_.after(r)) {
      if (r->zone == order.zone && fit(*r, r->first, r->pages(), order) != no_fit) return true;
    }
    return false;
  }

  bool could_grow_for(const page_order& order) const noexcept {
    if (order.physical != nullptr && !physically_possible(order)) return false;
    const size_t pages = pages_to_fit<page_size>(order);
    return pages <= longest_run && region_type::bytes_for(pages) <= hooks<P>::capacity(order.zone);
  }

  /// Whether the emergency pool is whole.
  bool solvent(unsigned index) const noexcept {
    return quota_.held() <= quota_.bound({}) && zones_[index].free_pages() >= zones_[index].emergency_pages();
  }

 private:
  size_t supply(unsigned index) const noexcept {
    return greater(zones_[index].total(), hooks<P>::capacity(index) / page_cost);
  }

  bool physically_possible(const page_order& order) const noexcept {
    const auto& [limits, lead, bytes, unused] = *order.physical;
    uint64_t lowest = 0;
    if constexpr (requires { P::simulated_base(0U); }) {
      // A new region lies above the others, and starts with its descriptors. A zone but the first comes whole, once.
      const bool whole = order.zone != 0;
      if (whole && zones_[order.zone].total() != 0) return false;
      const size_t pages = whole ? hooks<P>::capacity(order.zone) / page_cost : order.pages;
      lowest = P::simulated_base(order.zone) + uint64_t{whole ? 0 : given_pages_[0].load()} * page_size +
               align_up(sizeof(region_type) + pages * sizeof(page_type), page_size) + lead * page_size;
    }
    lowest = (lowest + limits.alignment - 1) & ~(limits.alignment - 1);
    return (limits.boundary == 0 || bytes <= limits.boundary) && lowest <= limits.highest &&
           bytes - 1 <= limits.highest - lowest;
  }

  region_map<page_size, Options::region_buckets> map_;
  shared_list<region_type> regions_;
  lock_of<P> claim_lock_{};
  atomic<size_t> limit_bytes_{unlimited};
  atomic<size_t> given_pages_[hooks<P>::zone_count];
  alignas(hooks<P>::line) quota<Options> quota_;
  zone_pages<P, Options> zones_[hooks<P>::zone_count];
};

}  // namespace kmem::detail
