#include "stress.hpp"

#include <doctest/doctest.h>

#include <charconv>
#include <cstdio>
#include <cstdlib>
#include <string_view>

namespace {

/// KMEM_STRESS_SECONDS is the time for both heaps together.
std::chrono::milliseconds time_for_one_heap() {
  const char* setting = std::getenv("KMEM_STRESS_SECONDS");
  const std::string_view text = setting != nullptr ? setting : "6";
  unsigned seconds = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), seconds);
  const bool valid = error == std::errc{} && end == text.end();
  REQUIRE_MESSAGE(valid, "KMEM_STRESS_SECONDS is no whole number of seconds: ", std::string(text));
  return std::chrono::milliseconds(std::chrono::seconds(seconds)) / 2;
}

template <auto& Heap>
void survives(const char* name) {
  test::stress<Heap>::run(time_for_one_heap());
  const test::tally& seen = test::stress<Heap>::seen;
  std::printf("%s: %zu blocks, %zu refusals, %zu sleeps, %zu signals, %zu reaps, %zu objects constructed\n", name,
              seen.blocks.get(), seen.refusals.get(), seen.sleeps.load(), seen.signals.get(), seen.reaps.get(),
              seen.constructed.get());
  CHECK(seen.damaged.get() == 0);
  CHECK(seen.constructed.get() == seen.destructed.get());
  CHECK(Heap.peak() <= test::stress<Heap>::limit);
  CHECK(Heap.release_all());
  CHECK(kmem::statistics_of<1>(Heap).mapped == 0);
}

}  // namespace

TEST_CASE("a nearly full heap survives threads, signals and reaps") { survives<kmem::hosted::default_heap>("default"); }
TEST_CASE("so does a checked one") { survives<kmem::hosted::checked_heap>("checked"); }
