// A trace that is dealt out to threads must be safe in whatever order they run between two meetings.

#include "harness/lanes.hpp"

#include <doctest/doctest.h>

#include <vector>

#include "trace/trace.hpp"

TEST_CASE("each event stays on its CPU, and no two lanes touch a slot in one window") {
  trace::recording recording = trace::read(KMEM_TRACES "/net.trace.xz");
  for (std::size_t i = 0; trace::event & e : recording.events) e.cpu = i++ % 7 == 0 ? 40 : e.cpu;
  trace::free_leftovers(recording);
  constexpr std::uint16_t cpus[] = {0, 1, 40};
  REQUIRE(bench::lane_count(recording.events) == 3);

  struct use {
    std::uint32_t size = 0;
    std::size_t window = SIZE_MAX, lane = 0;
  };
  const bench::lanes plan(recording.events);
  std::vector<use> slots(plan.slots());
  std::size_t events = 0, on_wrong_cpu = 0, races = 0, unmatched = 0;
  for (std::size_t window = 0; window < plan.windows(); ++window) {
    for (std::size_t lane = 0; lane < 3; ++lane) {
      for (const trace::event& e : plan.window(lane, window)) {
        const bool frees = e.what == trace::action::free;
        use& last = slots.at(e.slot);
        ++events;
        on_wrong_cpu += e.cpu != cpus[lane];
        races += last.window == window && last.lane != lane;
        unmatched += last.size != (frees ? e.size : 0);
        last = {frees ? 0 : e.size, window, lane};
      }
    }
  }
  CHECK(events == recording.events.size());
  CHECK(on_wrong_cpu == 0);
  CHECK(races == 0);
  CHECK(unmatched == 0);
}
