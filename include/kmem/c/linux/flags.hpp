// What GFP flags stand for: a SleepPolicy and a placement.
#pragma once

#include <kmem/compat/linux/linux/gfp.h>

#include <kmem/c/binding.hpp>
#include <kmem/source/physical.hpp>

namespace kmem::detail::gfp {

inline constexpr gfp_t zone_flags = __GFP_DMA | __GFP_DMA32 | __GFP_HIGHMEM;
inline constexpr gfp_t placing_flags = zone_flags | __GFP_COLD | __GFP_THISNODE;
inline constexpr gfp_t idle_flags =
    __GFP_MOVABLE | __GFP_COMP | __GFP_RECLAIMABLE | __GFP_ACCOUNT | __GFP_ZEROTAGS | __GFP_WRITE;
inline constexpr gfp_t known_flags = placing_flags | idle_flags | GFP_USER | __GFP_HIGH | __GFP_MEMALLOC |
                                     __GFP_NOMEMALLOC | __GFP_REPEAT | __GFP_NOFAIL | __GFP_NORETRY |
                                     __GFP_RETRY_MAYFAIL | __GFP_NOWARN | __GFP_ZERO;

constexpr bool has(gfp_t flags, gfp_t any) noexcept { return (flags & any) != 0; }
constexpr bool reclaims(gfp_t flags) noexcept { return has(flags, __GFP_WAIT) && !has(flags, __GFP_NORETRY); }

template <class Binding>
struct by_flags {
  gfp_t flags;

  block acquire(auto attempt) const noexcept {
    const auto adjusted = [&](request r) noexcept {
      r.emergency = (r.emergency || has(flags, __GFP_HIGH | __GFP_MEMALLOC)) && !has(flags, __GFP_NOMEMALLOC);
      r.allow_io = r.allow_io && has(flags, __GFP_IO);
      r.allow_file_system = r.allow_file_system && has(flags, __GFP_FS);
      r.persistent = r.persistent || has(flags, __GFP_RETRY_MAYFAIL);
      if (reclaims(flags)) {
        r.may_fail = !has(flags, __GFP_NOFAIL);
        if (r.may_fail) r.up_to = lesser(r.up_to, effort::reclaim);
      }
      const block b = attempt(r);
      return !b && has(flags, __GFP_REPEAT) && !has(flags, __GFP_NORETRY) ? attempt(r) : b;
    };
    return sleep_if<Binding>{reclaims(flags)}.acquire(adjusted);
  }
};

inline constexpr unsigned no_zone = ~0U;

/// Of the zones of a kind on a node, or on any, the first; of DMA zones the lowest.
template <class P>
constexpr unsigned find_zone(zone_kind kind, int node) noexcept {
  unsigned best = no_zone;
  for (unsigned index = 0; index < hooks<P>::zone_count; ++index) {
    const zone z = hooks<P>::zone_at(index);
    if (z.kind != kind || (node != NUMA_NO_NODE && z.node != static_cast<unsigned>(node))) continue;
    if (best == no_zone || (kind == zone_kind::dma && z.highest < hooks<P>::zone_at(best).highest)) best = index;
  }
  return best;
}

template <class P>
inline constexpr bool has_other_normal_zones = [] {
  for (unsigned index = 1; index < hooks<P>::zone_count; ++index) {
    if (hooks<P>::zone_at(index).kind == zone_kind::normal) return true;
  }
  return false;
}();

/// The zone is `no_zone` if __GFP_THISNODE names a node that has no such memory.
template <class P>
placement placement_of(gfp_t flags, int node) noexcept {
  const bool strict = has(flags, __GFP_THISNODE);
  if ((strict || homes<P>::several) && node == NUMA_NO_NODE) node = static_cast<int>(hooks<P>::node());
  const auto nearest = [&](zone_kind kind) {
    const unsigned local = find_zone<P>(kind, node);
    return local != no_zone || strict ? local : find_zone<P>(kind, NUMA_NO_NODE);
  };

  placement where{.zone = nearest(zone_kind::normal)};
  where.physical.contiguous = has(flags, __GFP_DMA | __GFP_DMA32);
  if (has(flags, __GFP_DMA) && find_zone<P>(zone_kind::dma, NUMA_NO_NODE) != no_zone) {
    where.zone = nearest(zone_kind::dma);
  } else if (has(flags, __GFP_DMA32)) {
    where.physical.highest = UINT32_MAX;
    if (!strict) where = placement_for<P>(where.physical);
  } else if (!strict) {
    if (has(flags, __GFP_HIGHMEM) && nearest(zone_kind::high) != no_zone) where.zone = nearest(zone_kind::high);
    where.fall_back = where.zone != 0 || has_other_normal_zones<P>;
  }
  where.cold = has(flags, __GFP_COLD);
  return where;
}

/// Lets ten warnings through in about four seconds. With no clock: the first ten, and then ever fewer.
template <class P>
class rate_limit {
 public:
  bool admits() noexcept {
    const auto period = static_cast<uint32_t>(hooks<P>::now() >> 32);
    if (period_.exchange(period) != period) count_.store(0);
    const uint32_t count = count_.fetch_add(1) + 1;
    return count <= 10 || (!HasClock<P> && is_power_of_two(count));
  }

 private:
  atomic<uint32_t> period_, count_;
};

template <class Binding>
inline constinit rate_limit<bound_platform<Binding>> warnings;

template <class Binding>
KMEM_COLD void complain(caller from, size_t size, gfp_t flags, const char* fault) noexcept {
  if (!warnings<Binding>.admits()) return;
  warn<bound_platform<Binding>>("%s(%zu) with flags 0x%x: %s", from.function, size, flags, fault);
}

/// Today's GFP_NOWAIT includes __GFP_NOWARN, and its callers expect to fail. Here its value is 0.
template <class Binding>
KMEM_INLINE void report_failure(caller from, size_t size, gfp_t flags) noexcept {
  if (has(flags, __GFP_NOWARN) || !has(flags, __GFP_WAIT | __GFP_HIGH)) return;
  complain<Binding>(from, size, flags, "allocation failure");
}

template <class Binding>
KMEM_INLINE void check_flags([[maybe_unused]] gfp_t flags, [[maybe_unused]] size_t size,
                             [[maybe_unused]] caller from) noexcept {
  if constexpr (bound_options<Binding>::check_flags) {
    require_known_flags<Binding>(flags, known_flags, size, from);
    if (has(flags, zone_flags) && !is_power_of_two(flags & zone_flags)) {
      refuse_flags<Binding>(asking(from, size), flags, "give at most one of GFP_DMA, GFP_DMA32 and __GFP_HIGHMEM");
    }
    // This conflict has a defined result, so it is no reason to stop.
    if (has(flags, __GFP_NOFAIL) && !reclaims(flags)) {
      complain<Binding>(from, size, flags,
                        "contradictory flags: __GFP_NOFAIL needs a request that may sleep and retry");
    }
  }
}

}  // namespace kmem::detail::gfp
