#pragma once

#include <kmem/heap/core.hpp>

namespace kmem::detail {

/// Turns a placement into wishes, one for each zone that may serve it.
///
/// A block of up to a page that is aligned to its own size, rounded up to a power of two, is physically contiguous and
/// crosses no boundary. Such blocks come from slabs, where the zone is low enough. All others are runs of their own.
template <class Core>
class placed_wishes : immovable {
  using P = typename Core::platform;

 public:
  placed_wishes(layout shape, const placement& where) noexcept : where_(where), shape_(shape) {
    const physical_constraints& limits = where.physical;
    if (where.zone >= hooks<P>::zone_count) die<P>("allocate(%zu): there is no zone %u", shape.size, where.zone);
    if (!is_power_of_two(limits.alignment) || (limits.boundary != 0 && !is_power_of_two(limits.boundary))) {
      die<P>("allocate(%zu): physical alignment %llu or boundary %llu is no power of two", shape.size,
             static_cast<unsigned long long>(limits.alignment), static_cast<unsigned long long>(limits.boundary));
    }
    const bool in_one_piece = limits.contiguous || limits.boundary != 0;
    const uint64_t piece = limits.boundary != 0 ? lesser<uint64_t>(P::page_size, limits.boundary) : P::page_size;
    by_alignment_ = limits.alignment <= P::page_size && (!in_one_piece || shape.size <= piece);
    size_t alignment = P::page_size;
    if (by_alignment_) {
      alignment = greater(static_cast<size_t>(limits.alignment), in_one_piece ? next_power_of_two(shape.size) : 1);
    }
    shape_.alignment = greater(shape.alignment, alignment);
  }

  /// The layout that the block must have.
  layout shape() const noexcept { return shape_; }

  block_request<P>* first() noexcept { return wishes_; }

  /// Makes the wishes for a `slot` that has the block `pad` bytes in, and returns their number.
  unsigned make(Core& core, layout slot, size_t pad) noexcept {
    demand_ = {where_.physical, pad / P::page_size, saturating_add(pad % P::page_size, shape_.size), &physical_fit<P>};
    if (by_alignment_) demand_.constraints = {.highest = where_.physical.highest};
    unsigned count = 0;
    wishes_[count++] = wish_in(core, slot, where_.zone);
    const auto fall_back_to = [&](zone_kind kind) {
      for (unsigned zone = 0; zone < hooks<P>::zone_count; ++zone) {
        // NOLINTNEXTLINE(clang-analyzer-security.ArrayBound): a zone has one kind, so it gets at most one wish
        if (zone != where_.zone && hooks<P>::zone_at(zone).kind == kind) wishes_[count++] = wish_in(core, slot, zone);
      }
    };
    if (where_.fall_back) fall_back_to(zone_kind::normal);
    if (where_.fall_back && where_.physical.highest != UINT64_MAX) fall_back_to(zone_kind::dma);
    return count;
  }

 private:
  block_request<P> wish_in(Core& core, layout slot, unsigned zone) const noexcept {
    if (by_alignment_ && hooks<P>::zone_at(zone).highest <= where_.physical.highest) {
      return core.slabs.request_for(slot, zone);
    }
    const size_t pages = divide_up(slot.size, P::page_size);
    return {.pages = {.pages = pages, .alignment = slot.alignment, .zone = zone, .physical = &demand_}};
  }

  const placement& where_;
  layout shape_;
  bool by_alignment_;
  physical_demand demand_{};
  block_request<P> wishes_[hooks<P>::zone_count];
};

}  // namespace kmem::detail
