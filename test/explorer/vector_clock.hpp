#pragma once

#include <cstdint>

namespace explorer {

/// For each CPU, the last of its epochs that happens before some point. A CPU's epoch ends when it publishes its clock.
struct vector_clock {
  static constexpr unsigned width = 8;
  int32_t of[width] = {};

  void join(const vector_clock& other) {
    for (unsigned cpu = 0; cpu != width; ++cpu) of[cpu] = of[cpu] > other.of[cpu] ? of[cpu] : other.of[cpu];
  }
};

}  // namespace explorer
