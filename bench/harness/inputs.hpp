// Sizes and choices are drawn before the clock starts, from fixed seeds, so every allocator gets the same ones.
#pragma once

#include <cstdint>
#include <span>
#include <string>

#include "harness/loops.hpp"
#include "harness/memory.hpp"
#include "trace/event.hpp"

namespace bench {

using size_list = scratch<std::uint32_t>;

/// Maps an image from `kmem_trace --image`, once for the process.
std::span<const trace::event> mapped_events(const std::string& path);

struct extent {
  std::size_t slots = 0;
  std::size_t peak_bytes = 0;
  std::size_t peak_event = 0;
};

extent extent_of(std::span<const trace::event> events);

/// The size of each allocation that is no larger than `largest`.
size_list sizes_in(std::span<const trace::event> events, std::uint32_t largest = UINT32_MAX);

/// Every size from `smallest` to `largest`.
size_list sizes_between(std::uint32_t smallest, std::uint32_t largest);

/// Sizes from `smallest` to `largest`, with as many in each doubling.
size_list sizes_by_logarithm(std::uint32_t smallest, std::uint32_t largest);

size_list draw_sizes(const size_list& pool, std::size_t count, unsigned seed);
scratch<step> draw_steps(const size_list& pool, std::size_t slots, std::size_t count, unsigned seed);

}  // namespace bench
