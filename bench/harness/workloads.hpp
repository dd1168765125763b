// docs/benchmarks.md describes each workload.
#pragma once

#include <benchmark/benchmark.h>

#include <algorithm>

#include "harness/harness.hpp"
#include "harness/settings.hpp"

namespace bench {

/// Times `round`, which makes this many allocations and frees on each thread, after one round to warm up.
void time_rounds(benchmark::State& state, std::size_t operations, auto round) {
  round();
  for ([[maybe_unused]] auto iteration : state) round();
  using counter = benchmark::Counter;
  state.counters["time_per_op"] = counter(static_cast<double>(operations) * static_cast<double>(state.iterations()),
                                          counter::kAvgThreadsRate | counter::kInvert);
}

struct trial {
  benchmark::State& state;
  const subject& allocator;
  const settings& chosen;
  bool first_in_process;  ///< Later, memory that earlier trials left resident would hide growth.

  void time(std::size_t operations, auto round) const { time_rounds(state, operations, round); }

  /// The size that the benchmark was registered with.
  std::uint32_t size() const { return static_cast<std::uint32_t>(state.range(0)); }

  /// That many blocks of `size()`, or as many as fit in 32 MiB.
  std::size_t blocks_up_to(std::size_t most) const { return std::clamp<std::size_t>((32U << 20) / size(), 1, most); }
};

inline constexpr std::size_t burst_blocks = 2'000;

namespace workloads {

// throughput.cpp
void pair(const trial& t);
void burst(const trial& t);
void churn(const trial& t);
void churn_1m(const trial& t);
void large(const trial& t);
void handoff(const trial& t);

// replay.cpp
void replay(const trial& t);

// footprint.cpp
void footprint(const trial& t);
void held(const trial& t);

// latency.cpp
void latency(const trial& t);

}  // namespace workloads
}  // namespace bench
