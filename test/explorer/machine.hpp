// A simulated multiprocessor, on one real thread. Before and after each shared access it may switch threads, move one
// to another CPU, or fire an interrupt. The dice make every choice.
#pragma once

#include <cstdint>
#include <functional>
#include <vector>

namespace explorer {

struct site {
  const char* file;
  unsigned line;

  static site here(const char* file = __builtin_FILE(), unsigned line = __builtin_LINE()) { return {file, line}; }
};

using jobs = std::vector<std::function<void()>>;

namespace machine {

inline constexpr unsigned max_cpus = 3;

/// Begins a schedule. Outside `race` there is one thread, which nothing disturbs.
void reset(unsigned cpus, bool trace);

/// Runs the threads side by side, fires each interrupt once, and returns when all have ended.
void race(const jobs& threads, const jobs& interrupts = {});

/// Runs `work` on each CPU in turn, outside a race.
void on_each_cpu(const std::function<void()>& work);

/// A chance to be switched out or interrupted.
void step(site at = site::here());

/// Drains this CPU's store buffer, as the lock around a user's own shared data would.
void fence();

/// While one exists, its thread must not reach `wait`.
struct no_sleep_scope {
  no_sleep_scope();
  no_sleep_scope(const no_sleep_scope&) = delete;
  ~no_sleep_scope();
};

bool may_sleep();
bool in_interrupt();

/// Fails if the heap has pinned the caller. `what` is about to run.
void require_unpinned(const char* what);

uint64_t steps();
void print_threads();

// For the atomics.
const void* before_load(const void* word, site at);     ///< Returns where to read from.
void* before_delayed_store(const void* word, site at);  ///< Returns where to save the old value.
void before_update(const void* word, site at);
void after_access(site at);

// For the platforms.
void pin(bool mask_interrupts);
void unpin(bool unmask_interrupts);
unsigned cpu();
unsigned thread();
void fence_cpus();
void relax();
void wait(const uint32_t* word, uint32_t seen, uint64_t timeout);
void wake(const uint32_t* word);
uint64_t now();

}  // namespace machine
}  // namespace explorer
