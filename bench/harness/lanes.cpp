#include "harness/lanes.hpp"

#include <algorithm>
#include <bitset>

namespace bench {
namespace {

constexpr std::size_t most_lanes = 256;

std::bitset<most_lanes> cpus_in(std::span<const trace::event> events) {
  std::bitset<most_lanes> seen;
  for (const trace::event& e : events) seen.set(e.cpu % most_lanes);
  return seen;
}

struct live_block {
  std::uint32_t slot;
  std::size_t lane;
  std::size_t window;
};

/// A free, and the lanes that make it and that allocated its block.
struct handover {
  trace::event event;
  std::size_t freer;
  std::size_t owner;
};

}  // namespace

int lane_count(std::span<const trace::event> events) { return static_cast<int>(cpus_in(events).count()); }

lanes::lanes(std::span<const trace::event> events) {
  const auto cpus = cpus_in(events);
  std::size_t lane_of[most_lanes] = {};
  for (std::size_t cpu = 1; cpu < most_lanes; ++cpu) lane_of[cpu] = lane_of[cpu - 1] + cpus[cpu - 1];
  lanes_.resize(cpus.count());

  scratch<live_block> live(std::ranges::max(events, {}, &trace::event::slot).slot + 1);
  scratch<handover> freed_elsewhere, postponed;
  const auto free_in = [&](const handover& h) {
    lanes_[h.freer].events.push_back(h.event);
    h.freer == h.owner ? lanes_[h.owner].vacant.push_back(h.event.slot) : freed_elsewhere.push_back(h);
  };

  for (std::size_t window = 0; !events.empty() || !postponed.empty(); ++window) {
    std::ranges::for_each(postponed, free_in);
    postponed.clear();

    const std::size_t count = std::min(events.size(), events_per_window);
    for (trace::event e : events.first(count)) {
      const std::size_t own = lane_of[e.cpu % most_lanes];
      live_block& block = live[e.slot];
      if (e.what != trace::action::free) block = {take_slot(lanes_[own]), own, window};
      e.slot = block.slot;
      if (e.what != trace::action::free) {
        lanes_[own].events.push_back(e);
      } else if (block.lane == own || block.window != window) {
        free_in({e, own, block.lane});
      } else {
        postponed.push_back({e, own, block.lane});
      }
    }
    events = events.subspan(count);

    // Only now is it certain that the other lane has read these slots.
    for (const handover& h : freed_elsewhere) lanes_[h.owner].vacant.push_back(h.event.slot);
    freed_elsewhere.clear();
    for (lane& each : lanes_) each.bounds.push_back(each.events.size());
  }
}

std::span<const trace::event> lanes::window(std::size_t lane_index, std::size_t index) const {
  const lane& chosen = lanes_[lane_index];
  return std::span(chosen.events).subspan(chosen.bounds[index], chosen.bounds[index + 1] - chosen.bounds[index]);
}

std::uint32_t lanes::take_slot(lane& owner) {
  constexpr std::uint32_t slots_per_line = 128 / sizeof(void*);
  if (owner.vacant.empty()) {
    for (std::uint32_t i = 0; i < slots_per_line; ++i) owner.vacant.push_back(slots_++);
  }
  const std::uint32_t slot = owner.vacant.back();
  owner.vacant.pop_back();
  return slot;
}

}  // namespace bench
