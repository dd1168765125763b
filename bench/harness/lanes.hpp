#pragma once

#include <span>
#include <vector>

#include "harness/memory.hpp"
#include "trace/event.hpp"

namespace bench {

/// How many threads replay the trace: one for each of its CPUs, up to 256.
int lane_count(std::span<const trace::event> events);

/// A trace dealt out to one thread, or lane, for each CPU.
///
/// To wait for each block that another CPU allocates would time the waiting. So the trace is cut into windows, and the
/// lanes meet only after each. A free of a block that another lane allocated in the same window moves to the next.
class lanes {
 public:
  static constexpr std::size_t events_per_window = 4'096;

  explicit lanes(std::span<const trace::event> events);

  std::size_t windows() const { return lanes_[0].bounds.size() - 1; }
  std::span<const trace::event> window(std::size_t lane, std::size_t index) const;

  /// The slots are numbered anew, so that lanes do not write to the same cache line.
  std::size_t slots() const { return slots_; }

 private:
  struct lane {
    scratch<trace::event> events;
    scratch<std::size_t> bounds{0};
    scratch<std::uint32_t> vacant;
  };

  std::uint32_t take_slot(lane& owner);

  std::vector<lane> lanes_;
  std::uint32_t slots_ = 0;
};

}  // namespace bench
