// What the running thread holds, and so what it may call.
#include <cinttypes>
#include <cstdio>
#include <utility>

#include "failure.hpp"
#include "task.hpp"

namespace explorer::machine {

void step(site at) { advance(at, false); }
uint64_t steps() { return step_count; }
uint64_t steps_of_others() { return step_count - self->steps; }

unsigned cpu() { return self->cpu; }
unsigned thread() { return self->id; }

bool may_sleep() { return self->pins == 0 && self->sleep_bans == 0; }
bool in_interrupt() { return self->interrupts != 0; }
bool pinned() { return self->pins != 0; }
bool masked() { return self->masks != 0; }

void require_pinned(const char* what) {
  if (!pinned()) fail("broken contract: %s runs unpinned", what);
}

void require_unpinned(const char* what) {
  if (self->pins != self->inherited_pins) fail("broken contract: %s runs while the heap has the CPU pinned", what);
}

void require_sleepable(const char* what) {
  require_unpinned(what);
  if (!may_sleep()) fail("broken contract: %s runs for a call that must not sleep", what);
}

void pin() { ++self->pins; }

void unpin() {
  if (self->pins-- == self->inherited_pins) fail("broken contract: the heap ends a pin that is not its own");
  advance(self->last, true);
}

unsigned mask() {
  pin();
  return self->masks++;
}

void unmask(unsigned state) {
  if (--self->masks != state) fail("broken contract: interrupts are restored out of order");
  unpin();
}

void spin_lock::hold_during(const std::function<void()>& work, site at) {
  step(at);
  const unsigned state = mask();
  const unsigned outer = std::exchange(self->inherited_pins, self->pins);
  while (std::exchange(held_, true)) relax();
  acquire(self->cpu, released_);
  trace("lock");
  work();
  step(at);
  trace("unlock");
  release(self->cpu, released_);
  held_ = false;
  self->inherited_pins = outer;
  unmask(state);
}

void print_event(const char* event) {
  std::printf("%7" PRIu64 " thread %u cpu %u%s %-9s %s:%u\n", step_count, self->id, self->cpu,
              in_interrupt() ? " irq" : "    ", event, self->last.file, self->last.line);
}

}  // namespace explorer::machine
