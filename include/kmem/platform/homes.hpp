#pragma once

#include <kmem/platform/hooks.hpp>

namespace kmem::detail {

inline constexpr unsigned no_home = ~0U;

/// A *home* is the zone that a node's CPUs cache and allocate from by default. Homes are numbered from 0, which is
/// zone 0. A port has several only if it has `node`, and normal zones on different nodes.
template <class P>
class homes {
  using platform = hooks<P>;

  struct table {
    unsigned count = 0;
    unsigned zones[platform::zone_count]{};
    unsigned of_zone[platform::zone_count]{};
  };

  static constexpr table all = [] {
    table t;
    for (unsigned index = 0; index < platform::zone_count; ++index) {
      bool first = index == 0 || (requires { P::node(); } && platform::zone_at(index).kind == zone_kind::normal);
      for (unsigned earlier = 0; earlier < t.count; ++earlier) {
        first = first && platform::zone_at(t.zones[earlier]).node != platform::zone_at(index).node;
      }
      t.of_zone[index] = first ? t.count : no_home;
      if (first) t.zones[t.count++] = index;
    }
    return t;
  }();

 public:
  static constexpr unsigned count = all.count;
  static constexpr bool several = count > 1;

  static constexpr bool are_all_normal_zones = [] {
    for (unsigned index = 0; index < platform::zone_count; ++index) {
      if (platform::zone_at(index).kind == zone_kind::normal && all.of_zone[index] == no_home) return false;
    }
    return true;
  }();

  KMEM_INLINE static constexpr unsigned zone(unsigned home) noexcept { return several ? all.zones[home] : 0; }

  /// `no_home` for a zone that no CPU caches.
  KMEM_INLINE static constexpr unsigned of_zone(unsigned index) noexcept {
    return platform::zone_count == 1 ? 0 : all.of_zone[index];
  }

  /// The caller is not pinned, so the answer may be out of date at once. A node with no memory shares home 0.
  KMEM_INLINE static unsigned here() noexcept {
    if constexpr (several) {
      const unsigned node = platform::node();
      for (unsigned home = 1; home < count; ++home) {
        if (platform::zone_at(all.zones[home]).node == node) return home;
      }
    }
    return 0;
  }
};

}  // namespace kmem::detail
