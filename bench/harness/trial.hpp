#pragma once

#include <benchmark/benchmark.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <thread>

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

/// Holds each thread until all have come. It spins, since a sleep would take longer than the work between two meetings.
class alignas(128) meeting {
 public:
  void attend(int threads) {
    const unsigned number = held_.load();
    if (++arrived_ == threads) {
      arrived_ = 0;
      ++held_;
    }
    for (unsigned turns = 0; held_.load() == number; ++turns) {
      if (turns > patience) std::this_thread::yield();
    }
  }

 private:
  static constexpr unsigned patience = 4'096;

  std::atomic<int> arrived_ = 0;
  std::atomic<unsigned> held_ = 0;
};

/// What outlasts a trial: Google Benchmark makes several for one benchmark, and reports the last.
struct history {
  bool first_in_process = false;  ///< If not, what earlier benchmarks left would spoil the first pass and the memory.
  bool begun = false;
  double first_pass = 0;  ///< Seconds for each operation.
  double resident = 0;    ///< The most that a sample has seen.
  meeting threads;
};

/// One thread's part in one run of a workload.
struct trial {
  using clock = std::chrono::steady_clock;

  benchmark::State& state;
  const subject& allocator;
  const settings& chosen;
  history& past;

  /// Times a first pass, and then the steady state. The first pass is `set_up`, which returns how many operations it
  /// made, and whole rounds up to `first_pass_operations`.
  void time(auto set_up, std::size_t operations, auto round) const {
    constexpr std::size_t first_pass_operations = 1 << 17;
    const bool first = !past.begun;
    const clock::time_point start = start_together();
    std::size_t done = set_up();
    if (first) {
      for (const std::size_t end = done + chosen.scaled(first_pass_operations); done < end; done += operations) round();
      end_first_pass(start, done);
    }
    time_rounds(state, operations, round);
    sample_memory();
  }

  void time(std::size_t operations, auto round) const {
    time([] { return std::size_t{0}; }, operations, round);
  }

  /// Raises the counter `resident` to what the process holds now. All threads call it together.
  void sample_memory() const;

  void meet() const { past.threads.attend(state.threads()); }
  bool leads() const { return state.thread_index() == 0; }
  void require_own_process() const;

  /// The size that the benchmark was registered with.
  std::uint32_t size() const { return static_cast<std::uint32_t>(state.range(0)); }

  /// That many blocks of `size()`, or as many as fit in 32 MiB.
  std::size_t blocks_up_to(std::size_t most) const { return std::clamp<std::size_t>((32U << 20) / size(), 1, most); }

 private:
  clock::time_point start_together() const;
  void end_first_pass(clock::time_point start, std::size_t operations) const;
};

}  // namespace bench
