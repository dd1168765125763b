#include "harness/inputs.hpp"
#include "harness/lanes.hpp"
#include "harness/workloads.hpp"

namespace bench::workloads {
namespace {

/// Makes each block resident as it comes.
void replay_and_write(const subject& allocator, void** blocks, std::span<const trace::event> events) {
  for (const trace::event& e : events) {
    allocator.replay(blocks, {&e, 1});
    if (e.what != trace::action::free) write_pages(blocks[e.slot], e.size);
  }
}

}  // namespace

void replay(const trial& t) {
  const auto events = mapped_events(t.chosen.events);
  static const extent needs = extent_of(events);
  require_room(needs.peak_bytes);
  scratch<void*> blocks(needs.slots);
  static const double at_start = resident_memory();
  t.time(events.size(), [&] { t.allocator.replay(blocks.data(), events); });

  constexpr std::size_t sampling_period = 1 << 16;
  for (const auto part : {events.first(needs.peak_event + 1), events.subspan(needs.peak_event + 1)}) {
    for (std::size_t i = 0; i < part.size(); i += sampling_period) {
      replay_and_write(t.allocator, blocks.data(), part.subspan(i, std::min(sampling_period, part.size() - i)));
      t.sample_memory();
    }
  }
  if (!t.past.first_in_process) return;
  t.state.counters["held"] = t.past.resident - at_start;
  t.state.counters["asked"] = static_cast<double>(needs.peak_bytes);
}

void replay_cpus(const trial& t) {
  const auto events = mapped_events(t.chosen.events);
  static const extent needs = extent_of(events);
  require_room(needs.peak_bytes);
  static const lanes plan(events);
  static scratch<void*> blocks(plan.slots());
  const auto lane = static_cast<std::size_t>(t.state.thread_index());
  t.time(std::max<std::size_t>(events.size() / static_cast<std::size_t>(t.state.threads()), 1), [&] {
    for (std::size_t i = 0; i < plan.windows(); ++i) {
      t.allocator.replay(blocks.data(), plan.window(lane, i));
      t.meet();
    }
  });

  constexpr std::size_t sampling_period = 16;
  for (std::size_t i = 0; i < plan.windows(); ++i) {
    replay_and_write(t.allocator, blocks.data(), plan.window(lane, i));
    i % sampling_period == 0 || i == needs.peak_event / lanes::events_per_window ? t.sample_memory() : t.meet();
  }
}

}  // namespace bench::workloads
