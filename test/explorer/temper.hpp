#pragma once

#include "dice.hpp"
#include "machine.hpp"

namespace explorer {

/// The habits of one schedule. No single setting finds both narrow windows and long stalls, so each draws its own.
struct temper {
  uint64_t slice = roll.pick({8U, 64U, 512U, 4096U, 16'384U});
  uint64_t interrupt_odds = roll.pick({2U, 4U, 16U, 64U});
  uint64_t migration_odds = roll.pick({4U, 32U, 1024U});
  uint64_t step_nanoseconds = roll.pick({50U, 1000U, 20'000U});
  bool spurious_wakes = roll.one_in(8);

  // A few source lines are hot, and most visits there end in a decision. So a line that runs once gets as much
  // attention as one in a loop.
  uint64_t salt = roll.below(UINT32_MAX);
  uint64_t hot_share = roll.pick({8U, 32U, 128U});

  bool is_hot(site at, bool after) const {
    const uint64_t mixed = (salt + uint64_t{at.line} * 2 + (after ? 1 : 0)) * 0x9e3779b97f4a7c15;
    return ((mixed ^ mixed >> 29) * 0xbf58476d1ce4e5b9 >> 40 & (hot_share - 1)) == 0;
  }
};

}  // namespace explorer
