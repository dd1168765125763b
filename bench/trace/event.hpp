#pragma once

#include <cstdint>

namespace trace {

enum class action : std::uint8_t { free, allocate, allocate_zeroed };

/// One allocation or free. Slots are dense, and a free repeats the size of its block.
struct event {
  std::uint32_t slot;
  std::uint32_t size;
  std::uint16_t cpu;
  action what;
  bool may_sleep;

  bool operator==(const event&) const = default;
};

}  // namespace trace
