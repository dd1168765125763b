// A platform with two nodes, a DMA zone and high memory, whose physical pages are not in virtual order.
#pragma once

#include <string>
#include <vector>

#include "common/board.hpp"
#include "rig.hpp"

namespace rig {

enum : unsigned { normal_zone, dma_zone, high_zone, far_zone };

struct machine : test::board<> {
  static constexpr kmem::zone zones[] = {
      {}, {.kind = kmem::zone_kind::dma, .highest = 16 * MiB - 1}, {.kind = kmem::zone_kind::high}, {.node = 1}};
  static constexpr size_t zone_bytes = 2 * MiB;

  alignas(64 * KiB) static inline char memory[4][zone_bytes];
  static inline kmem::context where;
  static inline unsigned current_node;
  static inline uint64_t clock;
  static inline int grace_periods;
  static inline std::vector<std::string> messages;

  /// Stretches of 24 pages lie in reverse order with gaps between them, and with another alignment than their virtual
  /// one. Outside the DMA zone, every other stretch is above 4 GiB.
  static uint64_t physical_address(const void* p) noexcept {
    constexpr size_t stretch = 24 * page;
    const auto offset = static_cast<size_t>(static_cast<const char*>(p) - memory[0]);
    const size_t zone = offset / zone_bytes, index = offset % zone_bytes / stretch;
    const uint64_t base = zone == dma_zone ? MiB : (zone + 1) * 64 * MiB + (uint64_t{index % 2} << 32);
    return base + (32 - index) * (stretch + 3 * page) + offset % zone_bytes % stretch;
  }

  static kmem::context context() noexcept { return where; }
  static unsigned node() noexcept { return current_node; }
  static uintptr_t thread() noexcept { return 0; }
  static uint64_t now() noexcept { return clock; }
  static void await_readers() noexcept { ++grace_periods; }
  static void log(const char* text) noexcept { messages.emplace_back(text); }
  static void wait(const uint32_t*, uint32_t, uint64_t) noexcept { fatal("kmem: the caller went to sleep"); }
  static void wake(const uint32_t*) noexcept {}
};

inline constinit kmem::heap<machine> machine_heap;

/// A fixture: the machine just after it has booted. The test must free all that it allocates.
struct booted {
  booted() {
    std::construct_at(&machine_heap);
    std::memset(machine::memory, 0xcc, sizeof machine::memory);
    for (unsigned zone = 0; zone < machine_heap.zone_count; ++zone) {
      REQUIRE(machine_heap.add_region(machine::memory[zone], machine::zone_bytes, zone));
    }
    machine::where = kmem::context::thread;
    machine::current_node = 0;
    machine::clock += 60'000'000'000;
    machine::messages.clear();
  }
  booted(const booted&) = delete;
  ~booted() { CHECK(machine_heap.release_all()); }
};

}  // namespace rig
