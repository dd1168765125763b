// bench_region EVENTS: finds the least fixed region in which a heap replays EVENTS, an image from `kmem_trace --image`,
// on one CPU and on 16. The sizes are printed as JSON.

#include <algorithm>
#include <cstdio>
#include <kmem/kmem.hpp>
#include <memory>
#include <vector>

#include "counts/board.hpp"
#include "harness/inputs.hpp"

namespace {

using event_list = std::span<const trace::event>;

constexpr std::size_t page_size = bench::board::page_size;

struct multiprocessor : bench::board {
  static constexpr unsigned max_cpus = 16;
  static unsigned cpu() noexcept { return running; }

  static inline unsigned running = 0;
};

/// Each CPU of the trace gets an equal share of the 16, which take its events in turn.
template <class Platform>
bool fits(event_list events, std::size_t bytes) {
  const bench::address_space memory(bytes);
  const auto heap = std::make_unique<kmem::heap<Platform>>();
  if (!heap->add_region(memory.start(), bytes)) return false;

  const unsigned share =
      std::max(multiprocessor::max_cpus / (std::ranges::max(events, {}, &trace::event::cpu).cpu + 1U), 1U);
  std::vector<void*> blocks(bench::extent_of(events).slots);
  for (unsigned turn = 0; const trace::event& e : events) {
    multiprocessor::running = (e.cpu * share + turn++ % share) % multiprocessor::max_cpus;
    if (e.what == trace::action::free) {
      heap->deallocate(blocks[e.slot], e.size);
      continue;
    }
    // Nobody would end a wait.
    const kmem::effort effort = e.may_sleep ? kmem::effort::reclaim : kmem::effort::flush;
    blocks[e.slot] = heap->allocate(e.size, {.up_to = effort, .may_fail = true});
    if (blocks[e.slot] == nullptr) return false;
  }
  return true;
}

/// A region can be enough by luck where a larger one is not. So this takes the first of four sizes in a row that all
/// are, in steps of a page or of a quarter of a percent.
template <class Platform>
std::size_t least_region(event_list events, std::size_t peak_bytes) {
  constexpr std::size_t in_a_row = 4;
  for (std::size_t first = peak_bytes / page_size + 1;;) {
    const std::size_t step = std::max<std::size_t>(first / 400, 1);
    std::size_t untried = in_a_row;
    while (untried != 0 && fits<Platform>(events, (first + (untried - 1) * step) * page_size)) --untried;
    if (untried == 0) return first * page_size;
    first += untried * step;
  }
}

}  // namespace

int main(int argc, char** argv) try {
  if (argc != 2) {
    std::fputs("usage: bench_region EVENTS; see `bench/run replay`\n", stderr);
    return 2;
  }
  const event_list events = bench::mapped_events(argv[1]);
  const std::size_t peak = bench::extent_of(events).peak_bytes;
  bench::require_room(peak);
  std::printf("{\"peak\": %zu, \"one_cpu\": %zu, \"sixteen_cpus\": %zu}\n", peak,
              least_region<bench::board>(events, peak), least_region<multiprocessor>(events, peak));
} catch (const std::exception& failure) {
  std::fprintf(stderr, "%s\n", failure.what());
  return 1;
}
