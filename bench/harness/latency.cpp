#include <chrono>

#include "harness/memory.hpp"
#include "harness/workloads.hpp"

namespace bench::workloads {
namespace {

template <class Operation>
double seconds_for(Operation operation) {
  const auto start = std::chrono::steady_clock::now();
  operation();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

/// With several threads, the mean of each one's percentile.
benchmark::Counter percentile(scratch<double>& samples, std::size_t per_mille) {
  const auto rank = samples.begin() + static_cast<std::ptrdiff_t>(samples.size() * per_mille / 1000);
  std::ranges::nth_element(samples, rank);
  return {*rank, benchmark::Counter::kAvgThreads};
}

}  // namespace

// Bursts overflow any per-CPU cache, so the tail shows the slow paths.
void latency(const trial& t) {
  const std::uint32_t size = t.size();
  scratch<slot> slots(t.blocks_up_to(burst_blocks));
  scratch<double> samples(2 * slots.size() * std::max<std::size_t>(t.chosen.scaled(25), 1));
  const auto timed_burst = [&](auto sample) {
    for (slot& one : slots) *sample++ = seconds_for([&] { t.allocator.fill({&one, 1}, &size); });
    for (slot& one : slots) *sample++ = seconds_for([&] { t.allocator.drain({&one, 1}); });
    return sample;
  };

  timed_burst(samples.begin());
  for ([[maybe_unused]] auto iteration : t.state) {
    for (auto sample = samples.begin(); sample != samples.end();) sample = timed_burst(sample);
  }
  t.state.counters["p50"] = percentile(samples, 500);
  t.state.counters["p99"] = percentile(samples, 990);
  t.state.counters["p999"] = percentile(samples, 999);

  for (double& sample : samples) sample = seconds_for([] {});
  t.state.counters["clock"] = percentile(samples, 500);
}

}  // namespace bench::workloads
