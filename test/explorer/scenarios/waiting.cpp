// Sleepers, and the frees and new memory that must wake them.
#include "actors.hpp"

namespace explorer {
namespace {

/// The heap is full, and one block of the sleeper's size is freed.
void one_free(world& w, bool in_interrupt) {
  w.crowd();
  const size_t size = roll.pick<size_t>({1000, 1900, pages(1), pages(4), pages(w.room)});
  std::vector<void*> blocks = w.fill(size);
  const auto free_one = [&] { w.free(std::exchange(blocks[roll.below(blocks.size())], nullptr)); };
  jobs threads{sleeper(w, size)};
  if (roll.one_in(2)) threads.emplace_back([&] { w.borrow(size, not_sleeping); });
  if (!in_interrupt) threads.emplace_back(free_one);
  race(threads, in_interrupt ? jobs{free_one} : jobs{});
  freer(w, blocks)();
}

void many_waiters(world& w) {
  w.crowd();
  const std::vector<void*> blocks = w.fill(pages(4));
  race({room_sleeper(w), sleeper(w, small_size()), sleeper(w, small_size()), sleeper(w, pages(8)), freer(w, blocks)},
       some(2, churner(w, small_size())));
}

/// The large waiter can go on only after a small one, which may be behind it in the queue.
void small_before_large(world& w) {
  w.crowd();
  std::vector<void*> blocks = w.fill(pages(4));
  void* first = std::exchange(blocks.back(), nullptr);
  const auto small = [&] {
    w.borrow(pages(4), sleeping);
    freer(w, blocks)();
  };
  race({room_sleeper(w), small, [&] { w.free(first); }});
}

/// Whoever frees the room takes a page of it for good, and may set more aside for interrupts. No later free follows.
void last_word(world& w) {
  w.crowd();
  const std::vector<void*> blocks = w.fill(pages(w.room));
  void* kept = nullptr;
  const auto shrink = [&] {
    freer(w, blocks)();
    kept = w.allocate(pages(1), not_sleeping, cold);
  };
  race({sleeper(w, pages(w.room / 4 * 3)), shrink});
  w.free(kept);
}

/// Nothing is freed. The sleepers' memory comes from `add_region` or `set_limit`.
void more_memory(world& w) {
  w.crowd();
  const std::vector<void*> blocks = w.fill(pages(w.room));
  const size_t extra = 16 * backing::page_size;
  const auto supply = [&] {
    const machine::no_sleep_scope ban;
    if (w.traits.grows) return w.heap.set_limit(w.memory() + extra);
    if (!w.heap.add_region(backing::fixed(extra), extra, 0)) fail("a new region is refused");
  };
  jobs threads{sleeper(w, pages(8)), sleeper(w, small_size())};
  const bool in_interrupt = roll.one_in(2);
  if (!in_interrupt) threads.emplace_back(supply);
  race(threads, in_interrupt ? jobs{supply} : jobs{});
  freer(w, blocks)();
}

/// A waiter that can never be served gives up on time, and takes no wake-up with it.
void timeouts(world& w) {
  w.crowd();
  std::vector<void*> blocks = w.fill(pages(4));
  const auto hopeless = [&] {
    const uint32_t milliseconds = roll.pick({1U, 10U, 200U});
    const uint64_t deadline = machine::now() + milliseconds * uint64_t{1'000'000};
    if (w.allocate(pages(w.room), {.may_fail = true, .timeout_ms = milliseconds}) != nullptr) {
      fail("a request is met beyond the limit");
    }
    if (machine::now() < deadline) fail("a request gives up before its time");
  };
  race({hopeless, sleeper(w, pages(4)), churner(w, small_size()), [&] { w.free(std::exchange(blocks[0], nullptr)); }});
  freer(w, blocks)();
}

}  // namespace

std::vector<scenario> scenarios_of_waiting() {
  return {
      {"one-free", [](world& w) { one_free(w, false); }},
      {"interrupt-free", [](world& w) { one_free(w, true); }},
      {"many-waiters", many_waiters},
      {"small-before-large", small_before_large},
      {"last-word", last_word},
      {"more-memory", more_memory},
      {"timeouts", timeouts, [](const subject::traits& t) { return t.has_clock; }},
  };
}

}  // namespace explorer
