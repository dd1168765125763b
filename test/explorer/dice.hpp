#pragma once

#include <cstdint>
#include <initializer_list>
#include <random>

namespace explorer {

/// The source of every choice in a schedule. The standard distributions are avoided, as they differ between libraries.
class dice {
 public:
  void seed(uint64_t value) {
    // The engine alone would give neighbouring seeds related rolls.
    std::seed_seq mixer{value, value >> 32};
    engine_.seed(mixer);
  }

  uint64_t below(uint64_t bound) { return (engine_() >> 32) * bound >> 32; }
  bool one_in(uint64_t odds) { return below(odds) == 0; }

  template <class T>
  T pick(std::initializer_list<T> choices) {
    return choices.begin()[below(choices.size())];
  }

 private:
  std::linear_congruential_engine<uint64_t, 6364136223846793005U, 1442695040888963407U, 0> engine_;
};

inline dice roll;

}  // namespace explorer
