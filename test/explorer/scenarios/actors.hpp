// The threads and interrupts that scenarios are made of.
//
// Every scenario can finish under any schedule: nobody sleeps for memory while keeping what another sleeper needs for
// good. So a thread that sleeps for ever is the heap's fault.
#pragma once

#include <utility>

#include "dice.hpp"
#include "failure.hpp"
#include "machine.hpp"
#include "scenarios.hpp"

namespace explorer {

using machine::race;

inline size_t small_size() { return roll.pick<size_t>({200, 1000, 1900, pages(1), pages(2)}); }

/// A few allocations and frees, mostly of one size, after which the caller holds nothing.
inline void churn(world& w, size_t size, kmem::placement where = {}) {
  std::vector<void*> held;
  for (uint64_t left = 1 + roll.below(machine::in_interrupt() ? 3 : 8); left != 0; --left) {
    if (!held.empty() && roll.one_in(2)) {
      w.free(held.back());
      held.pop_back();
      continue;
    }
    kmem::request terms =
        held.empty() && w.traits.waits && machine::may_sleep() && roll.one_in(2) ? sleeping : not_sleeping;
    terms.emergency = roll.one_in(16);
    held.push_back(w.allocate(roll.one_in(8) ? small_size() : size, terms, where));
  }
  for (void* p : held) w.free(p);
}

inline void churn(world& w, object_source& cache) {
  for (uint64_t left = 1 + roll.below(3); left != 0; --left) {
    object* first = w.take(cache, machine::may_sleep() && roll.one_in(2));
    object* second = roll.one_in(2) ? w.take(cache, false) : nullptr;
    w.give(cache, first);
    w.give(cache, second);
  }
}

/// Leaves each CPU with a cache that its fast path uses.
inline void warm(world& w, size_t size) {
  machine::on_each_cpu([&] { w.borrow(size, not_sleeping); });
}

inline auto churner(world& w, size_t size, kmem::placement where = {}) {
  return [&w, size, where] { churn(w, size, where); };
}

inline auto churner(world& w, object_source& cache) {
  return [&w, &cache] { churn(w, cache); };
}

inline auto sleeper(world& w, size_t size, kmem::placement where = {}) {
  return [&w, size, where] { w.borrow(size, sleeping, where); };
}

inline auto room_sleeper(world& w) { return sleeper(w, pages(w.room)); }

inline auto freer(world& w, const std::vector<void*>& blocks) {
  return [&w, &blocks] {
    for (void* p : blocks) w.free(p);
  };
}

inline auto reaper(world& w) {
  return [&w] { roll.one_in(8) ? w.heap.inspect() : roll.one_in(3) ? w.heap.maintain() : w.heap.reap(); };
}

inline auto drainer(world& w) {
  return [&w] { roll.one_in(2) ? reaper(w)() : room_sleeper(w)(); };
}

inline jobs some(uint64_t most, const std::function<void()>& job) { return {roll.below(most + 1), job}; }

}  // namespace explorer
