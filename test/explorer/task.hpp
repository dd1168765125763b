// What the machine's two halves share: machine.cpp runs the threads, and memory.cpp serves their accesses.
#pragma once

#include "machine.hpp"
#include "vector_clock.hpp"

namespace explorer::machine {

struct task {
  unsigned id = 0, cpu = 0;
  unsigned pins = 0, masks = 0, sleep_bans = 0;
  unsigned interrupts = 0;      // how deep
  unsigned inherited_pins = 0;  // those of the code that is interrupted, and of the caller's spin lock
  uint64_t steps = 0;
  site last{"its start", 0};
};

inline task alone;  // the thread that runs outside a race
inline task* self = &alone;
inline uint64_t step_count;
inline bool tracing;

inline bool racing() { return self != &alone; }

/// A step, before or after an access.
void advance(site at, bool after);

void print_event(const char* event);
inline void trace(const char* event) {
  if (tracing) print_event(event);
}

/// Begins a race, in which all that came before is known to every CPU.
void reset_memory();

/// Ends the delay of every store so far.
void settle_stores();

void acquire(unsigned cpu, const vector_clock& from);
void release(unsigned cpu, vector_clock& into);

}  // namespace explorer::machine
