#include "machine.hpp"

#include <algorithm>
#include <boost/context/fiber.hpp>
#include <boost/context/pooled_fixedsize_stack.hpp>
#include <cinttypes>
#include <cstdio>
#include <deque>
#include <utility>

#include "dice.hpp"
#include "failure.hpp"
#include "task.hpp"
#include "temper.hpp"

namespace explorer::machine {
namespace {

namespace context = boost::context;

constexpr uint64_t never = UINT64_MAX;
constexpr uint64_t most_steps = 2'000'000;         // two hundred times what a schedule takes
constexpr uint64_t longest_idle = 60'000'000'000;  // in nanoseconds; far beyond the heap's slowest timer

struct fiber : task {
  const void* awaits = nullptr;  // null unless asleep
  uint64_t wakes_at = never;
  uint64_t stalled_until = 0;
  bool done = false;
  context::fiber other_side{};  // the scheduler while the task runs, else the task
};

context::pooled_fixedsize_stack stacks(256 << 10);
std::deque<fiber> tasks;
std::vector<const std::function<void()>*> unfired;
temper habits;
vector_clock ended;  // of the threads whose stacks a new one may get
unsigned cpu_count;
bool threads_own_cpus, wants_bystanders;
uint64_t next_decision, first_interrupt, idle_time, spin_time;

const task* bystander;
uint64_t bystanders_first_step, longest_call;

fiber& running() { return static_cast<fiber&>(*self); }
void yield() { running().other_side = std::move(running().other_side).resume(); }

bool stands_still(const task& t) { return bystander != nullptr && &t != bystander && t.masks == 0; }

void order_cpus(unsigned earlier, unsigned later) {
  vector_clock carried;
  release(earlier, carried);
  acquire(later, carried);
}

void fire_interrupt() {
  const auto chosen = unfired.begin() + static_cast<ptrdiff_t>(roll.below(unfired.size()));
  const auto& handler = **chosen;
  unfired.erase(chosen);
  ++self->interrupts;
  const unsigned outer = std::exchange(self->inherited_pins, ++self->pins);
  trace("interrupt");
  handler();
  require_unpinned("the end of an interrupt");
  self->inherited_pins = outer;
  --self->pins;
  --self->interrupts;
}

void decide() {
  next_decision = step_count + 1 + roll.below(habits.slice);
  const bool open = self->masks == 0 && bystander == nullptr;
  if (open && self->interrupts < 2 && step_count >= first_interrupt && !unfired.empty() &&
      roll.one_in(habits.interrupt_odds)) {
    return fire_interrupt();
  }
  if (open && self->pins == 0 && !threads_own_cpus && roll.one_in(habits.migration_odds)) {
    const unsigned from = std::exchange(self->cpu, static_cast<unsigned>(roll.below(cpu_count)));
    order_cpus(from, self->cpu);
  }
  running().stalled_until = step_count + roll.below(uint64_t{1} << roll.below(15));
  yield();
}

bool can_run(const fiber& t) {
  if (t.done || stands_still(t) || (t.awaits != nullptr && t.wakes_at > now())) return false;
  return std::ranges::none_of(tasks, [&](const task& u) { return &u != &t && u.cpu == t.cpu && u.pins != 0; });
}

/// One of the tasks that can run. A stalled one only if all are, and then another than the last if there is one.
fiber* choose() {
  fiber* chosen = nullptr;
  uint64_t best = 0, ties = 0;
  for (fiber& t : tasks) {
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

unsigned cpu_for_new_thread() {
  if (!threads_own_cpus)
    return static_cast<unsigned>(roll.one_in(8) ? roll.below(cpu_count) : tasks.size() % cpu_count);
  for (unsigned cpu = 0; cpu != cpu_count; ++cpu) {
    if (std::ranges::none_of(tasks, [&](const fiber& t) { return !t.done && t.cpu == cpu; })) return cpu;
  }
  fail("the scenario has more threads than the platform's %u CPUs", cpu_count);
}

void spawn(const std::function<void()>& job) {
  const unsigned cpu = cpu_for_new_thread();
  fiber& t = tasks.emplace_back();
  t.id = static_cast<unsigned>(tasks.size());
  t.cpu = cpu;
  t.stalled_until = step_count + late_start();
  acquire(cpu, ended);
  t.other_side = context::fiber(std::allocator_arg, stacks, [&t, &job](context::fiber&& scheduler) {
    t.other_side = std::move(scheduler);
    job();
    require_unpinned("the end of a thread");
    release(t.cpu, ended);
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
  for (const fiber& t : tasks) first = t.done ? first : std::min(first, t.wakes_at);
  if (first == never) fail("lost wake-up or deadlock: every thread sleeps");
  settle_stores();
  idle_time += first - now();
  if (idle_time > longest_idle) fail("lost wake-up or deadlock: only timers still run");
}

}  // namespace

void advance(site at, bool after) {
  if (++step_count > most_steps) fail("deadlock or livelock: the threads spin, and none gets anywhere");
  ++self->steps;
  if (!racing()) return;
  self->last = at;
  if (self == bystander && self->steps - bystanders_first_step > longest_hold_up) {
    fail("held up: a call that must not sleep has waited %" PRIu64 " steps for a stalled thread", longest_hold_up);
  }
  if (step_count >= next_decision || stands_still(*self) || (habits.is_hot(at, after) && roll.one_in(2))) decide();
}

void reset(unsigned cpus, bool cpu_for_each_thread, bool trace) {
  cpu_count = cpus;
  threads_own_cpus = cpu_for_each_thread;
  tracing = trace;
  wants_bystanders = false;
  habits = {};
  alone = {};
  step_count = idle_time = spin_time = 0;
}

void race(const jobs& threads, const jobs& interrupts) {
  reset_memory();
  ended = {};
  for (const auto& job : threads) spawn(job);
  for (const auto& handler : interrupts) unfired.push_back(&handler);
  next_decision = step_count + roll.below(habits.slice);
  first_interrupt = step_count + late_start();
  while (!unfired.empty() || !std::ranges::all_of(tasks, &fiber::done)) {
    if (fiber* next = choose()) {
      self = next;
      yield();
    } else {
      idle();
    }
  }
  self = &alone;
  tasks.clear();
}

void on_each_cpu(const std::function<void()>& work) {
  for (alone.cpu = 0; alone.cpu != cpu_count; ++alone.cpu) work();
  alone.cpu = 0;
}

void stall_for_bystanders() { wants_bystanders = true; }

no_sleep_scope::no_sleep_scope()
    : stalls_others_(wants_bystanders && racing() && bystander == nullptr && roll.one_in(2)) {
  ++self->sleep_bans;
  if (!stalls_others_) return;
  trace("bystander");
  bystander = self;
  bystanders_first_step = self->steps;
}

no_sleep_scope::~no_sleep_scope() {
  --self->sleep_bans;
  if (!stalls_others_) return;
  bystander = nullptr;
  longest_call = std::max(longest_call, self->steps - bystanders_first_step);
}

uint64_t longest_bystanders_call() { return longest_call; }

size_t sleepers() {
  return static_cast<size_t>(std::ranges::count_if(tasks, [](const fiber& t) { return t.awaits != nullptr; }));
}

void print_threads() {
  for (const fiber& t : tasks) {
    const char* awake = &t == self ? "runs" : stands_still(t) ? "is stalled" : "is ready";
    const char* state = t.done ? "ended" : t.awaits != nullptr ? "sleeps" : awake;
    std::printf("  thread %u on CPU %u %s%s, last at %s:%u\n", t.id, t.cpu, state,
                t.interrupts != 0 ? " in an interrupt" : "", t.last.file, t.last.line);
  }
}

void fence_cpus() {
  require_sleepable("fence_cpus");
  fence_all();
}

bool try_fence_cpus() { return !roll.one_in(8) && (fence_all(), true); }

void fence_all() {
  trace("fence all");
  for (unsigned other = 0; other != cpu_count; ++other) order_cpus(self->cpu, other);
  for (unsigned other = 0; other != cpu_count; ++other) order_cpus(other, self->cpu);
}

void relax() {
  advance(self->last, false);
  if (!racing()) return;
  // Spinning out a whole stall, store delay or timeout would show nothing new.
  if (roll.one_in(4)) settle_stores();
  for (fiber& t : tasks) t.stalled_until = roll.one_in(4) ? 0 : t.stalled_until;
  spin_time += 10'000;
  running().stalled_until = step_count + 4096;
  yield();
}

void wait(const uint32_t* word, uint32_t seen, uint64_t timeout) {
  require_sleepable("wait");
  if (!racing()) fail("deadlock: the only thread sleeps");
  advance(self->last, true);
  if (*word != seen) return;
  trace("sleep");
  running().awaits = word;
  running().wakes_at = timeout == never ? never : now() + timeout;
  yield();
  running().awaits = nullptr;
}

void wake(const uint32_t* word) {
  require_unpinned("wake");
  trace("wake");
  for (fiber& t : tasks) {
    if (t.awaits != word) continue;
    t.awaits = nullptr;
    order_cpus(self->cpu, t.cpu);
  }
}

uint64_t now() { return step_count * habits.step_nanoseconds + idle_time + spin_time; }

}  // namespace explorer::machine
