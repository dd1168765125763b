#pragma once

#include <algorithm>
#include <cstddef>

#include "machine.hpp"
#include "vector_clock.hpp"

namespace explorer {

/// Finds two accesses to a byte, one a write, of which neither happens before the other. It remembers a few accesses
/// for each of some thousands of words. What it forgets can hide a race, but never feign one.
class race_detector {
 public:
  struct access {
    int32_t epoch;
    uint8_t cpu;
    uint8_t bytes;  // a bit for each byte of the word
    bool writes;
    const void* code;
    site after;
  };

  void reset() { ++generation_; }

  /// Notes an access within one word, and returns an earlier one that it races with, or null.
  const access* note(size_t word, const access& now, const vector_clock& known) {
    cell& c = cells_[(word ^ word >> 9 ^ word >> 19) % std::size(cells_)];
    if (c.generation != generation_ || c.word != word) {
      c.generation = generation_;
      c.word = word;
      c.count = 0;
    }
    access* superseded = nullptr;
    for (unsigned i = 0; i != std::min(c.count, ways); ++i) {
      access& old = c.accesses[i];
      if ((old.bytes & now.bytes) == 0) continue;
      if (old.epoch > known.of[old.cpu]) {
        if (old.writes || now.writes) return &old;
      } else if ((old.bytes & ~now.bytes) == 0 && (now.writes || !old.writes)) {
        superseded = &old;  // whatever races with that one races with this one too
      }
    }
    *(superseded != nullptr ? superseded : &c.accesses[c.count++ % ways]) = now;
    return nullptr;
  }

 private:
  static constexpr unsigned ways = 4;

  struct cell {
    size_t word;
    uint32_t generation, count;
    access accesses[ways];
  };

  cell cells_[4096];
  uint32_t generation_ = 0;
};

}  // namespace explorer
