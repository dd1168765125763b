#include <kmem/conformance.hpp>

#include "checks.hpp"
#include "port.hpp"

namespace {

struct one_cpu_rig {
  static void print(const char* line) { machine::print("%s", line); }
  static void set_interrupt_handler(void (*handler)(void*), void* argument) {
    scheduler::set_tick_handler(handler, argument, 1);
  }
};

struct smp_rig {
  static void print(const char* line) { machine::print("%s", line); }
  static unsigned cpus() { return scheduler::cpus(); }
  static void run_threads(unsigned count, void (*work)(void*, unsigned), void* argument) {
    scheduler::run_threads(count, work, argument);
  }
  static void set_interrupt_handler(void (*handler)(void*), void* argument) {
    scheduler::set_tick_handler(handler, argument, cpus());
  }
};

constinit kmem::heap<minimal_port> small_heap;
char small_memory[256 << 10];

void add(tally& total, kmem::conformance_result result) {
  total.passed += result.passed;
  total.failed += result.failed;
}

}  // namespace

void check_ports(tally& total) {
  machine::print("\nConformance of the three-function port");
  if (!small_heap.add_region(small_memory, sizeof small_memory)) machine::panic("the small heap refused its memory");
  add(total, kmem::check_conformance<one_cpu_rig>(small_heap));

  machine::print("\nConformance of the SMP port");
  add(total, kmem::check_conformance<smp_rig>(heap));
}
