#pragma once

#include <kmem/heap/heap.hpp>
#include <kmem/small/core.hpp>
#include <kmem/small/objects.hpp>

namespace kmem {

/// The heap that `small_options` chooses. Its members are those of any heap, and heap/heap.hpp describes them.
template <Platform P, detail::IsSmall Options>
class heap<P, Options> : detail::immovable {
  using core_type = detail::small_core<P, Options>;
  using wish = typename core_type::wish;
  static constexpr size_t grain = detail::grain;

 public:
  using platform = P;
  using options = Options;

  static constexpr size_t page_size = P::page_size;
  static constexpr unsigned zone_count = detail::hooks<P>::zone_count;
  static constexpr bool has_clock = detail::HasClock<P>;
  static constexpr bool is_numa = false, is_checked = false, tracks_sites = false, sees_every_request = true;

  constexpr heap() noexcept = default;

  /// False, too, if the range is too small for any block.
  [[nodiscard]] bool add_region(void* base, size_t bytes, unsigned zone = 0) noexcept {
    return core_.add_region(base, bytes, zone);
  }

  // There is no cache.
  [[nodiscard]] static void* take_cached(layout) noexcept { return nullptr; }
  [[nodiscard]] static size_t take_cached(layout, void**, size_t) noexcept { return 0; }
  [[nodiscard]] static bool give_cached(void*) noexcept { return false; }
  static void flush_cpu() noexcept {}
  static size_t idle() noexcept { return 0; }

  [[nodiscard]] void* allocate(size_t size, const request& terms = {}) noexcept {
    return allocate(layout{size}, terms).data;
  }

  [[nodiscard]] KMEM_NOINLINE block allocate(layout shape, const request& terms) noexcept {
    return acquire(wish_for(shape, terms.from), shape, terms);
  }

  [[nodiscard]] block allocate(layout shape, const request& terms, const placement& where) noexcept {
    return acquire(wish_for(shape, terms.from, where), shape, terms);
  }

  bool could_ever_allocate(layout shape, const placement& where = {}) noexcept {
    return shape.size != 0 && core_.could_ever_fit(wish_for(shape, {"could_ever_allocate"}, where), false);
  }

  void deallocate(void* p, size_t size, caller from = {"deallocate"}) noexcept { deallocate(p, layout{size}, from); }

  KMEM_NOINLINE void deallocate(void* p, layout shape, caller from = {"deallocate"}) noexcept {
    if (p != nullptr) core_.deallocate(p, grains_for(shape), from);
  }

  void deallocate_bulk(layout shape, void* const* blocks, size_t count, caller from = {"deallocate"}) noexcept {
    for (size_t i = 0; i != count; ++i) deallocate(blocks[i], shape, from);
  }

  void deallocate_any(void* p, caller from = {"deallocate"}) noexcept { deallocate(p, layout{}, from); }
  void deallocate_any(void* p, size_t, caller from = {"deallocate"}) noexcept { deallocate_any(p, from); }

  size_t usable_size(const void* p, caller from = {"usable_size"}) noexcept { return core_.size_of(p, from); }

  [[nodiscard]] bool resize(void* p, size_t size, caller from = {"resize"}) noexcept {
    return size != 0 && core_.resize(p, detail::divide_up(size, grain), from);
  }

  [[nodiscard]] bool resize(void* p, layout, layout to, caller from = {"resize"}) noexcept {
    const wish wanted = wish_for(to, from);
    return to.size != 0 && detail::address_of(p) % wanted.alignment == 0 && core_.resize(p, wanted.grains, from);
  }

  void validate(const void* p, size_t size, caller from = {"validate"}) noexcept {
    if (size > usable_size(p, from))
      detail::die<P>("%s(%p, %zu): the block is smaller than that", from.function, p, size);
  }

  bool owns(const void* p) noexcept { return core_.region_of(p) != nullptr; }
  unsigned zone_of(const void* p) noexcept { return region_of(p, "zone_of").zone; }
  uint64_t physical_address(const void* p) noexcept { return region_of(p, "physical_address"), physical(p); }

  size_t held() noexcept { return core_.read(core_.held) * grain; }
  size_t peak() noexcept { return core_.read(core_.peak) * grain; }

  size_t capacity(unsigned zone = 0) noexcept {
    size_t grains = 0;
    for (auto* r = core_.first_region(); r != nullptr; r = r->next) grains += r->zone == zone ? r->grains() : 0;
    return detail::lesser(grains, core_.read(core_.limit)) * grain;
  }

  size_t available() noexcept {
    return core_.lock.with([&] { return detail::saturating_sub(core_.bound(false), core_.held); }) * grain;
  }

  void set_limit(size_t bytes) noexcept {
    core_.lock.with([&] { core_.limit = bytes / grain, ++core_.supplies; });
    core_.lock.signal();
  }

  void add_reclaimer(reclaimer& r) noexcept { core_.reclaimers.add(core_, r); }
  void remove_reclaimer(reclaimer& r) noexcept { core_.reclaimers.remove(core_, r); }

  /// Nothing lies idle, so it only runs the callbacks that a request has left to it.
  bool maintain() noexcept {
    const bool is_asked = core_.lock.with([&] {
      const bool owed = core_.owes_callbacks;
      return core_.owes_callbacks = false, owed;
    });
    if (is_asked) reap();
    return false;
  }

  void reap(reclaim_needs needs = {true, true}) noexcept {
    const request terms = core_.allowed_by_scopes({.allow_io = needs.io, .allow_file_system = needs.file_system});
    core_.reclaimers.run(core_, terms, detail::which_reclaimers::all, true, [] { return false; });
  }

  bool release_all() noexcept { return reap(), held() == 0; }

  friend core_type& core_of(heap& h) noexcept { return h.core_; }

 private:
  /// All of a size that is rounded up to its alignment may be used, up to a page.
  static size_t grains_for(layout shape) noexcept {
    return detail::divide_up(detail::saturating_align_up(shape.size, detail::lesser(shape.alignment, page_size)),
                             grain);
  }

  static wish wish_for(layout shape, caller from) noexcept {
    if (!detail::is_power_of_two(shape.alignment))
      detail::die<P>("%s(%zu): alignment %zu is no power of two", from.function, shape.size, shape.alignment);
    wish wanted = wish::of(shape);
    wanted.grains = grains_for(shape);
    return wanted;
  }

  static wish wish_for(layout shape, caller from, const placement& where) noexcept {
    const physical_constraints& limits = where.physical;
    if (where.zone >= zone_count || !detail::is_power_of_two(limits.alignment) ||
        (limits.boundary & (limits.boundary - 1)) != 0) {
      detail::die<P>("%s(%zu): there is no such zone, or a physical alignment or boundary is no power of two",
                     from.function, shape.size);
    }
    wish wanted = wish_for(shape, from);
    wanted.where = &where;
    wanted.suits = &suits;
    return wanted;
  }

  /// With no address, whether the region is of a zone that may serve.
  static bool suits(const detail::grain_map& r, const char* p, size_t bytes, const placement& where) noexcept {
    const physical_constraints& limits = where.physical;
    if (p == nullptr) {
      const zone_kind kind = detail::hooks<P>::zone_at(r.zone).kind;
      return r.zone == where.zone || (where.fall_back && (kind == zone_kind::normal ||
                                                          (kind == zone_kind::dma && limits.highest != UINT64_MAX)));
    }
    const uint64_t first = physical(p);
    for (size_t done = 0; done != bytes;) {
      const size_t piece = detail::lesser(bytes - done, page_size - detail::address_of(p + done) % page_size);
      const uint64_t low = physical(p + done), high = low + piece - 1;
      if (high > limits.highest || (limits.contiguous && low != first + done)) return false;
      if (limits.boundary != 0 && (high ^ first) >= limits.boundary) return false;
      done += piece;
    }
    return (first & (limits.alignment - 1)) == 0;
  }

  static uint64_t physical(const void* p) noexcept { return detail::physical_address_in<P>(nullptr, p); }

  block acquire(const wish& wanted, layout shape, const request& terms) noexcept {
    void* p = shape.size != 0 ? core_.acquire(wanted, shape.size, terms) : nullptr;
    return {p, p != nullptr ? shape.size : 0};
  }

  const detail::grain_map& region_of(const void* p, const char* function) noexcept {
    const auto* r = core_.region_of(p);
    if (r == nullptr) detail::die<P>("%s(%p): the address is not in this heap", function, p);
    return *r;
  }

  core_type core_;
};

}  // namespace kmem
