#pragma once

#include <algorithm>
#include <cstdint>
#include <span>
#include <stdexcept>
#include <string>
#include <utility>

#include "trace/trace.hpp"

/// Replays the trace with every block filled with a pattern of its own, and throws at the first block that is
/// misaligned, is not zero when it should be, or has changed by the time it is freed. Calls `at_peak` when the most
/// bytes are live.
template <class Loops>
void checked_replay(const trace::recording& recording, std::span<void*> blocks, std::size_t alignment, bool all_zeroed,
                    auto at_peak) {
  std::uint64_t live = 0;
  bool peaked = false;
  for (const trace::event& e : recording.events) {
    const auto require = [&](bool holds, const char* fault) {
      if (holds) return;
      throw std::runtime_error("event " + std::to_string(&e - recording.events.data() + 1) + ": the block " + fault);
    };
    const auto pattern = static_cast<unsigned char>(e.slot % 255 + 1);
    const auto bytes = [&] { return std::span(static_cast<unsigned char*>(blocks[e.slot]), e.size); };
    const auto all_equal = [&](unsigned char value) { return std::ranges::count(bytes(), value) == e.size; };

    if (e.what == trace::action::free) {
      require(all_equal(pattern), "changed while it was live");
      Loops::deallocate(blocks[e.slot], e.size);
      live -= e.size;
      continue;
    }
    blocks[e.slot] = Loops::allocate_as(e);
    require(blocks[e.slot] != nullptr, "could not be allocated");
    require(reinterpret_cast<std::uintptr_t>(blocks[e.slot]) % alignment == 0, "is misaligned");
    if (all_zeroed || e.what == trace::action::allocate_zeroed) require(all_equal(0), "is not zero");
    std::ranges::fill(bytes(), pattern);
    live += e.size;
    if (live == recording.peak_bytes && !std::exchange(peaked, true)) at_peak();
  }
}
