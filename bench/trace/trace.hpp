// Reads allocation traces. docs/traces.md specifies the formats and the limits.
#pragma once

#include <cstdint>
#include <cstdio>
#include <stdexcept>
#include <string>
#include <vector>

#include "trace/event.hpp"

namespace trace {

inline constexpr std::uint64_t max_line_length = 65'536;
inline constexpr std::uint64_t max_slots = std::uint64_t{1} << 24;
inline constexpr std::uint64_t max_size = std::uint64_t{1} << 30;
inline constexpr std::uint64_t max_cpu = 65'535;
inline constexpr std::uint64_t max_events = 100'000'000;

/// What the input held besides the events that can be replayed.
struct oddities {
  std::uint64_t early_frees = 0;   ///< Frees with no recorded allocation.
  std::uint64_t missed_frees = 0;  ///< Allocations at an address still live; a free is put before each.
  std::uint64_t failed_allocations = 0;
  std::uint64_t empty_allocations = 0;
  std::uint64_t empty_frees = 0;     ///< Frees of a null pointer or of a zero-size block.
  std::uint64_t lost_events = 0;     ///< As counted by the recorder.
  std::uint64_t uncounted_gaps = 0;  ///< Losses of which the recorder gave no count.
  std::uint64_t other_events = 0;
  std::uint64_t header_lines = 0;
  std::uint64_t without_cpu = 0;
  std::uint64_t without_flags = 0;

  bool operator==(const oddities&) const = default;
};

struct recording {
  std::vector<event> events;
  std::uint32_t slots = 0;  ///< Also the most blocks that are live at once.
  std::uint64_t peak_bytes = 0;
  oddities odd;
};

/// Reads `FILE:LINE: cause`, or `FILE: cause` where no line is at fault.
struct error : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// Reads any supported format, compression and encoding. The path `-` is standard input.
recording read(const std::string& path);
recording read(std::FILE* file, const std::string& name);

/// Writes the events in kmem's own format.
void write(const recording& trace, std::FILE* file);

/// A line of totals, then a line for each kind of oddity that was met.
std::string describe(const recording& trace);

/// Appends a free for each block still live, so that the trace can be replayed in a loop.
void free_leftovers(recording& trace);

}  // namespace trace
