#pragma once

#include <span>

#include "world.hpp"

namespace explorer {

struct scenario {
  const char* name;
  void (*play)(world&);
  bool (*suits)(const subject::traits&) = [](const subject::traits&) { return true; };
};

std::span<const scenario> scenarios();

}  // namespace explorer
