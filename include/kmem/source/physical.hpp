#pragma once

#include <kmem/source/placed.hpp>

namespace kmem {
namespace detail {

/// DMA memory is scarce, so it comes first only for a device that reaches nothing beyond it.
template <class P>
constexpr placement placement_for(const physical_constraints& limits) noexcept {
  placement where{.physical = limits};
  if (limits.highest == UINT64_MAX) return where;
  bool lower_zone = false;
  for (unsigned index = 1; index < hooks<P>::zone_count; ++index) {
    const zone z = hooks<P>::zone_at(index);
    if (z.kind != zone_kind::dma) continue;
    if (z.highest < limits.highest) {
      lower_zone = true;
    } else if (where.zone == 0 || z.highest < hooks<P>::zone_at(where.zone).highest) {
      where.zone = index;
    }
  }
  where.fall_back = where.zone == 0 || lower_zone;
  return where;
}

}  // namespace detail

/// Blocks whose physical addresses suit a device, from whichever zone of the heap has such memory.
template <auto& Heap>
struct physical_source : placed_source<Heap> {
  constexpr physical_source() noexcept = default;
  constexpr explicit physical_source(const physical_constraints& limits) noexcept
      : placed_source<Heap>{detail::placement_for<typename detail::heap_type<Heap>::platform>(limits)} {}
};

}  // namespace kmem
