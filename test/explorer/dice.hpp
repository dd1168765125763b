#pragma once

#include <cstdint>
#include <initializer_list>

namespace explorer {

/// The source of every choice in a schedule. The standard distributions are avoided, as they differ between libraries.
class dice {
 public:
  void seed(uint64_t value) {
    // Unmixed, neighbouring seeds would give related rolls.
    for (int round = 0; round < 3; ++round) value = ((value + 1) ^ value >> 31) * 0x9e3779b97f4a7c15;
    state_ = value;
  }

  uint64_t below(uint64_t bound) {
    state_ = state_ * 6364136223846793005U + 1442695040888963407U;
    return (state_ >> 32) * bound >> 32;
  }

  bool one_in(uint64_t odds) { return below(odds) == 0; }

  template <class T>
  T pick(std::initializer_list<T> choices) {
    return choices.begin()[below(choices.size())];
  }

 private:
  uint64_t state_ = 0;
};

inline dice roll;

}  // namespace explorer
