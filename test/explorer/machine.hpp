// A simulated multiprocessor, on one real thread. Before and after each atomic access it may switch threads, move one
// to another CPU, or fire an interrupt. The dice make every choice.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <vector>

#include "vector_clock.hpp"

namespace explorer {

struct site {
  const char* file;
  unsigned line;

  static constexpr site here(const char* file = __builtin_FILE(), unsigned line = __builtin_LINE()) {
    return {file, line};
  }
};

using jobs = std::vector<std::function<void()>>;

namespace machine {

/// The most steps of its own that a call which must not sleep may take while the other threads are stalled.
inline constexpr uint64_t longest_hold_up = 50'000;

/// Begins a schedule. Outside `race` there is one thread, which nothing disturbs.
void reset(unsigned cpus, bool cpu_for_each_thread, bool trace);

/// Runs the threads side by side, fires each interrupt once, and returns when all have ended.
void race(const jobs& threads, const jobs& interrupts = {});

/// Runs `work` on each CPU in turn, outside a race.
void on_each_cpu(const std::function<void()>& work);

/// For the rest of the schedule, some calls that must not sleep are made as a bystander: until such a call returns,
/// every other thread stands still as soon as it could be interrupted or preempted.
void stall_for_bystanders();

/// A chance to be switched out or interrupted.
void step(site at = site::here());

/// Orders the caller as the lock around a user's own shared data would. Both giver and taker of a block call it.
void hand_over();

/// Surrounds a call that must not sleep.
class no_sleep_scope {
 public:
  no_sleep_scope();
  no_sleep_scope(const no_sleep_scope&) = delete;
  ~no_sleep_scope();

 private:
  bool stalls_others_;
};

/// A driver's lock, which interrupts take too. So its holder masks them.
class spin_lock {
 public:
  void hold_during(const std::function<void()>& work, site at = site::here());

 private:
  bool held_ = false;
  vector_clock released_;
};

bool may_sleep();
bool in_interrupt();
bool pinned();
bool masked();

/// Each fails unless the context is as docs/porting.md names it. `what` is about to run.
void require_pinned(const char* what);
void require_unpinned(const char* what);
void require_sleepable(const char* what);

uint64_t steps();
uint64_t steps_of_others();
uint64_t longest_bystanders_call();
size_t sleepers();
void print_threads();

// For the race detector.
enum class area { heap, object_caches, backing };
void watch(area which, const void* start, size_t size);
void note_write(const void* p, size_t size);

// For the atomics. `begin_store` returns the old value, for `end_store`.
uint64_t load(const void* address, unsigned size, int order, site at);
void check_own_value(const void* address, unsigned size, site at);
uint64_t begin_store(const void* address, unsigned size, bool reads, site at);
void end_store(void* address, unsigned size, uint64_t old, int order, site at);
void end_without_store(site at);

// For the platforms.
void pin();
void unpin();
unsigned mask();  ///< Returns the state for `unmask`.
void unmask(unsigned state);
unsigned cpu();
unsigned thread();
void fence_cpus();
bool try_fence_cpus();
void fence_all();
void relax();
void wait(const uint32_t* word, uint32_t seen, uint64_t timeout);
void wake(const uint32_t* word);
uint64_t now();

}  // namespace machine
}  // namespace explorer
