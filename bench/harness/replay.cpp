#include "harness/inputs.hpp"
#include "harness/workloads.hpp"

namespace bench::workloads {
namespace {

struct extent {
  std::size_t slots = 0;
  std::size_t peak_bytes = 0;
  std::size_t peak_event = 0;
};

extent extent_of(std::span<const trace::event> events) {
  extent found;
  std::size_t live = 0;
  for (std::size_t i = 0; i < events.size(); ++i) {
    const trace::event& e = events[i];
    found.slots = std::max<std::size_t>(found.slots, e.slot + 1);
    live = e.what == trace::action::free ? live - e.size : live + e.size;
    if (live > found.peak_bytes) found = {found.slots, live, i};
  }
  return found;
}

/// One pass that writes every byte, so that all that the allocator holds is resident.
double peak_held(const subject& allocator, std::span<const trace::event> events, const extent& needs, void** blocks) {
  constexpr std::size_t sampling_period = 1 << 16;
  memory_gauge gauge;
  gauge.sample(needs.peak_bytes);
  for (std::size_t i = 0; i < events.size(); ++i) {
    allocator.replay(blocks, events.subspan(i, 1));
    if (events[i].what != trace::action::free) std::memset(blocks[events[i].slot], 1, events[i].size);
    if (i == needs.peak_event || i % sampling_period == 0) gauge.sample();
  }
  return gauge.peak();
}

}  // namespace

void replay(const trial& t) {
  const auto events = mapped_events(t.chosen.events);
  static const extent needs = extent_of(events);
  scratch<void*> blocks(needs.slots);

  // Kept, since Google Benchmark calls this several times and reports the last.
  static const subject* measured = nullptr;
  static double held = 0;
  if (t.first_in_process) {
    held = peak_held(t.allocator, events, needs, blocks.data());
    measured = &t.allocator;
  }

  t.time(events.size(), [&] { t.allocator.replay(blocks.data(), events); });
  if (measured != &t.allocator) return;
  t.state.counters["held"] = held;
  t.state.counters["asked"] = static_cast<double>(needs.peak_bytes);
}

}  // namespace bench::workloads
