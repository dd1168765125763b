// Preemptive threads, each bound to a CPU. Every switch happens in a trap, on the CPU's own interrupt stack.
#pragma once

#include <stddef.h>
#include <stdint.h>

namespace scheduler {

inline constexpr unsigned max_cpus = 8;
inline constexpr size_t stack_size = 16 << 10;

using work = void (*)(void* argument, unsigned index);

struct thread {
  uintptr_t registers[32];  // boot.S knows these two
  char* interrupt_stack;

  unsigned cpu;
  volatile unsigned pins;  ///< It is not preempted while this is above 0.
  bool alive;
  const uint32_t* awaited;
  uint64_t deadline;
  unsigned wakeups;  ///< Sleeps that `wake` has ended.
  alignas(16) char stack[stack_size];
};

/// In an interrupt, the thread that was interrupted.
inline thread& self() {
  thread* running = nullptr;
  asm("mv %0, tp" : "=r"(running));
  return *running;
}

inline void pin() {
  self().pins = self().pins + 1;
  asm volatile("" ::: "memory");
}

/// A switch that came due meanwhile waits for the next tick.
inline void unpin() {
  asm volatile("" ::: "memory");
  self().pins = self().pins - 1;
}

/// Makes the caller a thread on CPU 0.
void start(unsigned long hart, unsigned node);

/// Returns when the hart runs as the next CPU.
void add_cpu(unsigned long hart, unsigned node);
unsigned cpus();
unsigned node_of(unsigned cpu);

/// Starts the one thread that runs for good, on CPU 0.
void start_daemon(void (*entry)());

/// Runs `count` threads, the one with `index` on CPU `index % cpus()`, and waits for them. One caller at a time.
void run_threads(unsigned count, work function, void* argument);

/// Sleeps if `*word == seen`, until a `wake` or for `timeout` nanoseconds.
void wait(const uint32_t* word, uint32_t seen, uint64_t timeout);
void wake(const uint32_t* word);
bool is_asleep(const thread& t);

bool in_interrupt();
bool may_sleep();

/// Interrupts every other CPU, and returns when each has passed a memory barrier.
void fence_cpus();
unsigned fences_served(unsigned cpu);

/// Has the timer interrupts of the first `cpus` CPUs call `handler`. Null returns when no call is under way.
void set_tick_handler(void (*handler)(void*), void* argument, unsigned cpus);

}  // namespace scheduler
