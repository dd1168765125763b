#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace bench {

struct settings {
  std::string events;                    ///< --events=FILE, from `kmem_trace --image`
  std::vector<std::int64_t> sizes{64};   ///< --sizes=N,N,... for the sweep
  std::vector<std::int64_t> threads{1};  ///< --threads=N,N,... for the sweep
  bool smoke = false;                    ///< --smoke: a fiftieth of the blocks, to see only that it runs

  std::size_t scaled(std::size_t count) const { return smoke ? count / 50 : count; }
};

}  // namespace bench
