#include <numeric>

#include "harness/inputs.hpp"
#include "harness/workloads.hpp"

namespace bench::workloads {
namespace {

/// For each phase, allocates and writes all its blocks and then frees them. Reports the phase that held the most for
/// each byte asked. What an earlier phase leaves resident counts against the later one.
void worst_phase(const trial& t, std::span<const size_list> phases) {
  t.require_own_process();
  scratch<slot> slots(phases[0].size());
  const memory_gauge at_start;
  double worst = -1;
  for ([[maybe_unused]] auto iteration : t.state) {
    for (const size_list& sizes : phases) {
      const std::size_t asked = std::accumulate(sizes.begin(), sizes.end(), std::size_t{0});
      memory_gauge gauge = at_start;
      gauge.sample(asked);
      t.allocator.fill(slots, sizes.data());
      for (const slot full : slots) std::memset(full.block, 1, full.size);
      gauge.sample();
      t.allocator.drain(slots);

      const double ratio = gauge.peak() / static_cast<double>(asked);
      t.state.counters["phase_" + std::to_string(&sizes - phases.data() + 1)] = ratio;
      if (ratio <= worst) continue;
      worst = ratio;
      t.state.counters["held"] = gauge.peak();
      t.state.counters["asked"] = static_cast<double>(asked);
    }
  }
}

}  // namespace

void footprint(const trial& t) {
  const std::size_t count = t.chosen.scaled(300'000);
  const size_list phases[] = {draw_sizes(sizes_in(mapped_events(t.chosen.events)), count, 0),
                              draw_sizes(sizes_between(600, 1'600), count, 0)};
  worst_phase(t, phases);
}

void held(const trial& t) {
  const size_list phases[] = {size_list(t.blocks_up_to(t.chosen.scaled(50'000)), t.size())};
  worst_phase(t, phases);
}

}  // namespace bench::workloads
