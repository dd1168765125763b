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

/// By bisection, to a page or one part in 2,000.
template <class Platform>
std::size_t least_region(event_list events, std::size_t peak_bytes) {
  std::size_t too_few = peak_bytes / page_size, enough = 2 * too_few + 1;
  for (; !fits<Platform>(events, enough * page_size); enough *= 2) too_few = enough;
  while (enough - too_few > std::max<std::size_t>(enough / 2'000, 1)) {
    const std::size_t pages = (too_few + enough) / 2;
    (fits<Platform>(events, pages * page_size) ? enough : too_few) = pages;
  }
  return enough * page_size;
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
