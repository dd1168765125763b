// What the system says about this process.
#pragma once

#include <fstream>
#include <string>

#include "common/board.hpp"

namespace test {

inline size_t locked_bytes() {
  std::ifstream status("/proc/self/status");
  size_t kibibytes = 0;
  for (std::string word; status >> word && word != "VmLck:";) continue;
  status >> kibibytes;
  return kibibytes * KiB;
}

}  // namespace test
