// Callers that others wait for, and who therefore must not wait for others.
#include "actors.hpp"

namespace explorer {
namespace {

/// One CPU is interrupted inside the heap by a handler that wants a driver's lock. Another holds that lock, and calls
/// the heap.
void driver_lock(world& w) {
  w.crowd();
  const size_t size = small_size();
  if (roll.one_in(2)) warm(w, size);
  const kmem::placement where{.cold = roll.one_in(2)};  // a cold block always takes a lock
  machine::spin_lock lock;
  const auto driver = [&] {
    for (uint64_t left = 1 + roll.below(4); left != 0; --left) {
      void* p = roll.one_in(2) ? w.allocate(size, not_sleeping, where) : nullptr;
      lock.hold_during([&] { p != nullptr ? w.free(p) : churn(w, size, where); });
    }
  };
  const auto user = [&] {
    for (uint64_t left = 1 + roll.below(4); left != 0; --left) churn(w, size, where);
  };
  const bool handler_allocates = roll.one_in(2);
  const auto handler = [&] { lock.hold_during([&] { handler_allocates ? churn(w, size, where) : machine::step(); }); };
  jobs threads{driver, user};
  if (w.traits.waits && roll.one_in(2)) threads.emplace_back(drainer(w));
  race(threads, jobs(1 + roll.below(6), handler));
}

/// Any other scenario, in which threads are stalled wherever they stand until a call that must not sleep has returned.
void bystander(world& w) {
  machine::stall_for_bystanders();
  const scenario* other = nullptr;
  do {
    other = &scenarios()[roll.below(scenarios().size())];
  } while (other->play == bystander || !other->suits(w.traits));
  other->play(w);
}

bool any(const subject::traits&) { return true; }

}  // namespace

std::vector<scenario> scenarios_of_locks() {
  return {
      {"driver-lock", driver_lock, any, 2},
      {"bystander", bystander, any, 4},
  };
}

}  // namespace explorer
