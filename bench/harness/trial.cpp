#include "harness/trial.hpp"

#include <stdexcept>

#include "harness/memory.hpp"

namespace bench {

void trial::sample_memory() const {
  meet();
  if (leads() && past.first_in_process) {
    past.resident = std::max(past.resident, resident_memory());
    state.counters["resident"] = past.resident;
    state.counters["first_pass"] = past.first_pass;
  }
  meet();
}

void trial::require_own_process() const {
  if (!past.first_in_process) throw std::runtime_error("it needs a process of its own, which bench/run gives it");
}

trial::clock::time_point trial::start_together() const {
  // An allocator that replaces malloc has started before main. This lets the others start outside the time too.
  const std::uint32_t size = small_block;
  slot one{};
  allocator.fill({&one, 1}, &size);
  allocator.drain({&one, 1});
  meet();
  return clock::now();
}

void trial::end_first_pass(clock::time_point start, std::size_t operations) const {
  meet();
  if (leads()) {
    past.first_pass = std::chrono::duration<double>(clock::now() - start).count() / static_cast<double>(operations);
    past.begun = true;
  }
  sample_memory();
}

}  // namespace bench
