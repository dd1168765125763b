#include "scheduler.hpp"

#include "machine.hpp"

// Shared with boot.S.
extern "C" {
void boot();
void trap_entry();
char* next_cpu_stack;
}

namespace scheduler {
namespace {

// Far shorter than a real kernel's, so that interrupts and preemption land all over the allocator.
constexpr uint64_t tick = 250000;

// The places in `threads`.
constexpr unsigned max_workers = 2 * max_cpus, boot_thread = max_workers, daemon = max_workers + 1;

struct processor {
  unsigned long hart;
  unsigned node;
  bool in_interrupt;
  unsigned fences_asked, fences_served;
  thread idle;
  alignas(16) char interrupt_stack[stack_size];
};

processor processors[max_cpus];
unsigned online;
thread threads[daemon + 1];

struct {
  work function;
  void* argument;
  uint32_t running;
} job;

struct {
  void (*function)(void*);
  void* argument;
  unsigned cpus;
} tick_handler;

template <class T>
T load(const T& word) {
  return __atomic_load_n(&word, __ATOMIC_SEQ_CST);
}

template <class T, class Value>
void store(T& word, Value value) {
  __atomic_store_n(&word, value, __ATOMIC_SEQ_CST);
}

void reschedule() { asm volatile("csrs sip, %0" : : "r"(machine::software_interrupt) : "memory"); }

[[noreturn]] void idle() {
  for (;;) asm volatile("wfi");
}

void prepare(thread& t, unsigned cpu, uintptr_t entry = 0, uintptr_t argument = 0) {
  enum { pc = 0, sp = 2, a0 = 10 };
  t.registers[pc] = entry;
  t.registers[sp] = reinterpret_cast<uintptr_t>(t.stack + stack_size);
  t.registers[a0] = argument;
  t.interrupt_stack = processors[cpu].interrupt_stack + stack_size;
  store(t.cpu, cpu);
}

/// Makes the code that is running the thread `t`, and turns interrupts on.
void become(thread& t) {
  asm volatile("mv tp, %0; csrw stvec, %1; csrw sie, %2"
               :
               : "r"(&t), "r"(trap_entry), "r"(machine::software_interrupt | machine::timer_interrupt)
               : "memory");
  store(online, t.cpu + 1);
  machine::interrupt_after(tick);
  machine::restore_interrupts(machine::interrupts_on);
}

[[noreturn]] void run_worker(unsigned index) {
  job.function(job.argument, index);
  store(self().alive, false);  // `on_trap` counts it out, once its stack and registers are no longer in use
  reschedule();
  idle();
}

thread& next_after(thread& last) {
  constexpr size_t count = daemon + 1;
  thread& idler = processors[last.cpu].idle;
  const size_t place = &last == &idler ? 0 : static_cast<size_t>(&last - threads);
  for (size_t step = 1; step <= count; ++step) {
    thread& t = threads[(place + step) % count];
    if (load(t.alive) && load(t.cpu) == last.cpu && !is_asleep(t)) return t;
  }
  return idler;
}

void report_exception(unsigned long cause) {
  unsigned long address = 0;
  asm volatile("csrr %0, stval" : "=r"(address));
  machine::print("exception %lu at pc %lx, address %lx", cause, self().registers[0], address);
  machine::panic("unexpected trap");
}

}  // namespace

extern "C" thread* on_trap() {
  long cause = 0;
  asm volatile("csrr %0, scause" : "=r"(cause));
  if (cause >= 0) report_exception(static_cast<unsigned long>(cause));

  thread& interrupted = self();
  processor& here = processors[interrupted.cpu];
  here.in_interrupt = true;
  if (1UL << (cause & 63) == machine::timer_interrupt) {
    const auto handler = load(tick_handler.function);
    if (handler != nullptr && interrupted.cpu < tick_handler.cpus) handler(tick_handler.argument);
    machine::interrupt_after(tick);
  } else {
    asm volatile("csrc sip, %0" : : "r"(machine::software_interrupt) : "memory");
    const unsigned asked = load(here.fences_asked);
    __atomic_thread_fence(__ATOMIC_SEQ_CST);
    store(here.fences_served, asked);
  }
  here.in_interrupt = false;

  if (interrupted.pins != 0) return &interrupted;
  thread& next = next_after(interrupted);
  const bool ended = &interrupted != &here.idle && !load(interrupted.alive);
  if (ended && __atomic_sub_fetch(&job.running, 1, __ATOMIC_SEQ_CST) == 0) wake(&job.running);
  return &next;
}

extern "C" [[noreturn]] void start_other_cpu() {
  become(processors[load(online)].idle);
  idle();
}

void start(unsigned long hart, unsigned node) {
  processors[0].hart = hart;
  processors[0].node = node;
  prepare(processors[0].idle, 0, reinterpret_cast<uintptr_t>(idle));
  thread& first = threads[boot_thread];
  prepare(first, 0);
  first.alive = true;
  become(first);
}

void add_cpu(unsigned long hart, unsigned node) {
  const unsigned cpu = cpus();
  if (cpu == max_cpus) return;
  processor& added = processors[cpu];
  added.hart = hart;
  added.node = node;
  prepare(added.idle, cpu);
  store(next_cpu_stack, added.idle.stack + stack_size);
  if (!machine::start_hart(hart, boot)) machine::panic("a hart did not start");
  while (cpus() == cpu) continue;
}

unsigned cpus() { return load(online); }
unsigned node_of(unsigned cpu) { return processors[cpu].node; }

void start_daemon(void (*entry)()) {
  prepare(threads[daemon], 0, reinterpret_cast<uintptr_t>(entry));
  store(threads[daemon].alive, true);
}

void run_threads(unsigned count, work function, void* argument) {
  if (count > max_workers) machine::panic("run_threads: too many threads");
  job = {function, argument, count};
  for (unsigned index = 0; index < count; ++index) {
    prepare(threads[index], index % cpus(), reinterpret_cast<uintptr_t>(run_worker), index);
    store(threads[index].alive, true);
  }
  while (const uint32_t left = load(job.running)) wait(&job.running, left, UINT64_MAX);
}

void wait(const uint32_t* word, uint32_t seen, uint64_t timeout) {
  thread& me = self();
  if (!may_sleep()) machine::panic("wait: the caller may not sleep");
  const uint64_t time = machine::now();
  // Announce, then look: a waker changes the word, then looks for us. A preemption in between would be a sleep.
  machine::disable_interrupts();
  store(me.deadline, timeout > UINT64_MAX - time ? UINT64_MAX : time + timeout);
  store(me.awaited, word);
  if (load(*word) != seen) store(me.awaited, nullptr);
  machine::restore_interrupts(machine::interrupts_on);
  while (is_asleep(me)) reschedule();
  store(me.awaited, nullptr);
}

void wake(const uint32_t* word) {
  for (thread& t : threads) {
    const uint32_t* expected = word;
    if (!__atomic_compare_exchange_n(&t.awaited, &expected, nullptr, false, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST))
      continue;
    __atomic_add_fetch(&t.wakeups, 1, __ATOMIC_SEQ_CST);
    machine::interrupt_hart(processors[load(t.cpu)].hart);
  }
}

bool is_asleep(const thread& t) { return load(t.awaited) != nullptr && machine::now() < load(t.deadline); }

bool in_interrupt() { return processors[self().cpu].in_interrupt; }
bool may_sleep() { return self().pins == 0 && machine::interrupts_enabled(); }

void fence_cpus() {
  for (unsigned cpu = 0; cpu < cpus(); ++cpu) {
    if (cpu == self().cpu) continue;
    processor& other = processors[cpu];
    const unsigned ticket = __atomic_add_fetch(&other.fences_asked, 1, __ATOMIC_SEQ_CST);
    machine::interrupt_hart(other.hart);
    while (static_cast<int>(load(other.fences_served) - ticket) < 0) continue;
  }
}

unsigned fences_served(unsigned cpu) { return load(processors[cpu].fences_served); }

void set_tick_handler(void (*handler)(void*), void* argument, unsigned cpus) {
  store(tick_handler.function, nullptr);
  fence_cpus();  // interrupts do not nest, so a CPU that answers has left the old handler
  tick_handler.argument = argument;
  tick_handler.cpus = cpus;
  store(tick_handler.function, handler);
}

}  // namespace scheduler
