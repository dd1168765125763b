// The thread that gives memory back: it calls `heap.maintain()` once a second, and when the heap asks.
#pragma once

#include <stdint.h>

namespace reaper {

void start();

/// Legal in any context.
void wake();

/// How often `wake` has been called.
uint32_t alarms();

/// Keeps the reaper out of the heap for a scope, so that a check sees what a request does by itself.
struct pause {
  pause();
  ~pause();
  pause(const pause&) = delete;
};

}  // namespace reaper
