// docs/benchmarks.md describes each workload.
#pragma once

#include "harness/trial.hpp"

namespace bench {

inline constexpr std::size_t burst_blocks = 2'000;

namespace workloads {

// throughput.cpp
void pair(const trial& t);
void burst(const trial& t);
void bulk(const trial& t);
void churn(const trial& t);
void churn_1m(const trial& t);
void large(const trial& t);
void aligned(const trial& t);
void handoff(const trial& t);

// replay.cpp
void replay(const trial& t);
void replay_cpus(const trial& t);

// footprint.cpp
void footprint(const trial& t);
void held(const trial& t);

// latency.cpp
void latency(const trial& t);

// over_time.cpp
void idle_threads(const trial& t);
void large_blocks(const trial& t);
void sparse_blocks(const trial& t);
void survivors(const trial& t);
void mixed_survivors(const trial& t);
void after_a_peak(const trial& t);
void steady_cycle(const trial& t);

}  // namespace workloads
}  // namespace bench
