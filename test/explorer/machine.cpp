#include "machine.hpp"

#include <boost/context/fiber.hpp>
#include <boost/context/pooled_fixedsize_stack.hpp>
#include <cinttypes>
#include <cstdio>
#include <deque>
#include <utility>

#include "dice.hpp"
#include "failure.hpp"
#include "store_buffers.hpp"

namespace explorer::machine {
namespace {

namespace context = boost::context;

constexpr uint64_t never = UINT64_MAX;
constexpr uint64_t most_steps = 2'000'000;         // two hundred times what a schedule takes
constexpr uint64_t longest_idle = 60'000'000'000;  // in nanoseconds; far beyond the heap's slowest timer

struct task {
  unsigned id = 0, cpu = 0;
  unsigned pins = 0, masks = 0, sleep_bans = 0;
  unsigned interrupts = 0;       // how deep
  unsigned inherited_pins = 0;   // those of the code that is interrupted
  const void* awaits = nullptr;  // null unless asleep
  uint64_t wakes_at = never;
  uint64_t stalled_until = 0;
  site last{"its start", 0};
  bool done = false;
  context::fiber other_side{};  // the scheduler while the task runs, else the task
};

/// The habits of one schedule. No single setting finds both narrow windows and long stalls, so each draws its own.
struct temper {
  uint64_t slice = roll.pick({8U, 64U, 512U, 4096U, 16'384U});
  uint64_t interrupt_odds = roll.pick({2U, 4U, 16U, 64U});
  uint64_t migration_odds = roll.pick({4U, 32U, 1024U});
  uint64_t store_delay = roll.pick({8U, 256U, 100'000U, 100'000U});
  uint64_t step_nanoseconds = roll.pick({50U, 1000U, 20'000U});
  bool spurious_wakes = roll.one_in(8);

  // A few source lines are hot, and most visits there end in a decision. So a line that runs once gets as much
  // attention as one in a loop.
  uint64_t salt = roll.below(UINT32_MAX);
  uint64_t hot_share = roll.pick({8U, 32U, 128U});

  bool is_hot(site at, bool after) const {
    const uint64_t mixed = (salt + uint64_t{at.line} * 2 + (after ? 1 : 0)) * 0x9e3779b97f4a7c15;
    return ((mixed ^ mixed >> 29) * 0xbf58476d1ce4e5b9 >> 40 & (hot_share - 1)) == 0;
  }
};

context::pooled_fixedsize_stack stacks(256 << 10);
std::deque<task> tasks;
task alone;  // the thread that runs outside a race
task* self = &alone;
std::vector<const std::function<void()>*> unfired;
store_buffers buffers;
temper habits;
unsigned cpu_count;
bool tracing;
uint64_t step_count, next_decision, first_interrupt, idle_time;

bool racing() { return self != &alone; }

void trace(const char* event) {
  if (!tracing) return;
  std::printf("%7" PRIu64 " thread %u cpu %u%s %-9s %s:%u\n", step_count, self->id, self->cpu,
              in_interrupt() ? " irq" : "    ", event, self->last.file, self->last.line);
}

void yield() { self->other_side = std::move(self->other_side).resume(); }

void fire_interrupt() {
  const auto chosen = unfired.begin() + static_cast<ptrdiff_t>(roll.below(unfired.size()));
  const auto& handler = **chosen;
  unfired.erase(chosen);
  ++self->interrupts;
  const unsigned outer = std::exchange(self->inherited_pins, ++self->pins);
  trace("interrupt");
  handler();
  self->inherited_pins = outer;
  --self->pins;
  --self->interrupts;
}

void decide() {
  next_decision = step_count + 1 + roll.below(habits.slice);
  const bool open = self->masks == 0 && self->interrupts < 2 && step_count >= first_interrupt;
  if (open && !unfired.empty() && roll.one_in(habits.interrupt_odds)) return fire_interrupt();
  if (self->pins == 0 && roll.one_in(habits.migration_odds)) {
    fence();
    self->cpu = static_cast<unsigned>(roll.below(cpu_count));
  }
  self->stalled_until = step_count + roll.below(uint64_t{1} << roll.below(15));
  yield();
}

inline void advance(site at, bool after) {
  if (++step_count > most_steps) fail("deadlock or livelock: the threads spin, and none gets anywhere");
  if (!racing()) return;
  self->last = at;
  if (step_count >= next_decision || (habits.is_hot(at, after) && roll.one_in(2))) decide();
}

bool can_run(const task& t) {
  if (t.done || (t.awaits != nullptr && t.wakes_at > now())) return false;
  return std::ranges::none_of(tasks, [&](const task& u) { return &u != &t && u.cpu == t.cpu && u.pins != 0; });
}

/// One of the tasks that can run. A stalled one only if all are, and then another than the last if there is one.
task* choose() {
  task* chosen = nullptr;
  uint64_t best = 0, ties = 0;
  for (task& t : tasks) {
    if (habits.spurious_wakes && t.awaits != nullptr && roll.one_in(64)) t.awaits = nullptr;
    if (!can_run(t)) continue;
    const uint64_t rank = t.stalled_until <= step_count ? 3 : &t != self ? 2 : 1;
    if (rank < best) continue;
    ties = std::exchange(best, rank) == rank ? ties + 1 : 1;
    if (roll.one_in(ties)) chosen = &t;
  }
  return chosen;
}

/// A sleeper takes thousands of steps to reach the queue. Without this, most frees would be over by then.
uint64_t late_start() { return roll.one_in(2) ? roll.below(8192) : 0; }

void spawn(const std::function<void()>& job) {
  task& t = tasks.emplace_back();
  t.id = static_cast<unsigned>(tasks.size());
  t.cpu = roll.one_in(8) ? static_cast<unsigned>(roll.below(cpu_count)) : t.id % cpu_count;
  t.stalled_until = step_count + late_start();
  t.other_side = context::fiber(std::allocator_arg, stacks, [&t, &job](context::fiber&& scheduler) {
    t.other_side = std::move(scheduler);
    job();
    fence();
    t.done = true;
    return std::move(t.other_side);
  });
}

/// Every thread that is left sleeps. Only an interrupt on an idle CPU, or a timer, can end that.
void idle() {
  static const std::function<void()> take_interrupt = [] {
    if (!unfired.empty()) fire_interrupt();
  };
  if (!unfired.empty()) return spawn(take_interrupt);
  uint64_t first = never;
  for (const task& t : tasks) first = t.done ? first : std::min(first, t.wakes_at);
  if (first == never) fail("lost wake-up or deadlock: every thread sleeps");
  idle_time += first - now();
  if (idle_time > longest_idle) fail("lost wake-up or deadlock: only timers still run");
}

}  // namespace

void reset(unsigned cpus, bool trace) {
  cpu_count = cpus;
  tracing = trace;
  habits = {};
  alone = {};
  step_count = idle_time = 0;
}

void race(const jobs& threads, const jobs& interrupts) {
  for (const auto& job : threads) spawn(job);
  for (const auto& handler : interrupts) unfired.push_back(&handler);
  next_decision = step_count + roll.below(habits.slice);
  first_interrupt = step_count + late_start();
  while (!unfired.empty() || !std::ranges::all_of(tasks, &task::done)) {
    if (task* next = choose()) {
      self = next;
      yield();
    } else {
      idle();
    }
  }
  self = &alone;
  tasks.clear();
  buffers.flush_all();
}

void on_each_cpu(const std::function<void()>& work) {
  for (alone.cpu = 0; alone.cpu != cpu_count; ++alone.cpu) work();
  alone.cpu = 0;
}

void step(site at) { advance(at, false); }
void fence() { buffers.flush(self->cpu); }

no_sleep_scope::no_sleep_scope() { ++self->sleep_bans; }
no_sleep_scope::~no_sleep_scope() { --self->sleep_bans; }

bool may_sleep() { return self->pins == 0 && self->sleep_bans == 0; }
bool in_interrupt() { return self->interrupts != 0; }

void require_unpinned(const char* what) {
  if (self->pins != self->inherited_pins) fail("%s runs while the heap has the CPU pinned", what);
}

uint64_t steps() { return step_count; }

void print_threads() {
  for (const task& t : tasks) {
    const char* state = t.done ? "ended" : t.awaits != nullptr ? "sleeps" : &t == self ? "runs" : "is ready";
    std::printf("  thread %u on CPU %u %s%s, last at %s:%u\n", t.id, t.cpu, state,
                t.interrupts != 0 ? " in an interrupt" : "", t.last.file, t.last.line);
  }
}

const void* before_load(const void* word, site at) {
  advance(at, false);
  const void* source = buffers.source(self->cpu, word, step_count);
  trace(source == word ? "load" : "load old");
  return source;
}

void* before_delayed_store(const void* word, site at) {
  static uint64_t unread;
  advance(at, false);
  trace("store");
  if (!racing()) return &unread;
  buffers.take_over(self->cpu, word);
  return buffers.delay(self->cpu, word, step_count, step_count + roll.below(habits.store_delay));
}

void before_update(const void* word, site at) {
  advance(at, false);
  trace("update");
  fence();
  buffers.take_over(self->cpu, word);
}

void after_access(site at) { advance(at, true); }

void pin(bool mask_interrupts) {
  ++self->pins;
  self->masks += mask_interrupts ? 1 : 0;
}

void unpin(bool unmask_interrupts) {
  --self->pins;
  self->masks -= unmask_interrupts ? 1 : 0;
  advance(self->last, true);
}

unsigned cpu() { return self->cpu; }
unsigned thread() { return self->id; }

void fence_cpus() {
  if (!may_sleep()) fail("a call that must not sleep fences the other CPUs");
  trace("fence all");
  buffers.flush_all();
}

void relax() {
  advance(self->last, false);
  if (!racing()) return;
  // Spinning out a whole stall or store delay would show nothing new.
  if (roll.one_in(4)) buffers.flush_all();
  for (task& t : tasks) t.stalled_until = roll.one_in(4) ? 0 : t.stalled_until;
  self->stalled_until = step_count + 4096;
  yield();
}

void wait(const uint32_t* word, uint32_t seen, uint64_t timeout) {
  if (!may_sleep()) fail("a call that must not sleep waits");
  if (!racing()) fail("deadlock: the only thread sleeps");
  advance(self->last, true);
  fence();
  if (*word != seen) return;
  trace("sleep");
  self->awaits = word;
  self->wakes_at = timeout == never ? never : now() + timeout;
  yield();
  self->awaits = nullptr;
}

void wake(const uint32_t* word) {
  trace("wake");
  for (task& t : tasks) t.awaits = t.awaits == word ? nullptr : t.awaits;
}

uint64_t now() { return step_count * habits.step_nanoseconds + idle_time; }

}  // namespace explorer::machine
