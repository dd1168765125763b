#pragma once

#include <kmem/page/region.hpp>
#include <kmem/platform/hooks.hpp>

namespace kmem::detail {

/// Physical addresses for a process, which cannot know its own. Zone 1 starts at 0 and zone 0 at `Split`, and a zone's
/// regions lie end to end.
template <class P, size_t Split>
class simulated_addresses {
 public:
  static uint64_t place(unsigned zone, size_t bytes) noexcept {
    return at(zone, pages_[zone].fetch_add(bytes / P::page_size));
  }

  /// Lets the next region have the addresses of one that is going away, if none lies above it.
  static void forget(unsigned zone, uint64_t address, size_t bytes) noexcept {
    const auto first = static_cast<size_t>((address - at(zone, 0)) / P::page_size);
    size_t end = first + bytes / P::page_size;
    pages_[zone].compare_exchange(end, first);
  }

  /// No block of a new region of this many pages, at `cost` bytes each, lies lower. The region starts with its
  /// descriptors, and zone 1 comes whole.
  static uint64_t lowest_page(unsigned zone, size_t pages, size_t cost) noexcept {
    const size_t header = (zone == 0 ? pages : Split / cost - 1) * (cost - P::page_size);
    return at(zone, zone == 0 ? pages_[0].load() : 0) + align_up(header, P::page_size);
  }

 private:
  static uint64_t at(unsigned zone, size_t pages) noexcept {
    return (zone == 0 ? Split : 0) + uint64_t{pages} * P::page_size;
  }

  static inline constinit atomic<size_t> pages_[2];
};

}  // namespace kmem::detail
