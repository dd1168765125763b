#pragma once

#include <vector>

#include "world.hpp"

namespace explorer {

struct scenario {
  const char* name;
  void (*play)(world&);
  bool (*suits)(const subject::traits&) = [](const subject::traits& t) { return t.waits; };
  unsigned weight = 1;  ///< Its share of the seeds.
};

std::vector<scenario> scenarios_of_waiting();
std::vector<scenario> scenarios_of_caches();
std::vector<scenario> scenarios_of_callbacks();
std::vector<scenario> scenarios_of_supply();
std::vector<scenario> scenarios_of_locks();

const std::vector<scenario>& scenarios();

}  // namespace explorer
