// Boots, gives the heap the machine's memory, and runs the checks.
#include <kmem/c/illumos.hpp>

#include "checks.hpp"
#include "device_tree.hpp"
#include "port.hpp"

KMEM_DEFINE_ILLUMOS_API(heap)

extern "C" char image_start[], image_end[];

namespace {

/// Adds what is left of `range` without the reservations from `hole` on.
void add_memory(address_range range, const address_range* hole, const address_range* last) {
  if (range.start >= range.end) return;
  if (hole != last) {
    add_memory({range.start, range.end < hole->start ? range.end : hole->start}, hole + 1, last);
    add_memory({range.start > hole->end ? range.start : hole->end, range.end}, hole + 1, last);
    return;
  }
  machine::print("memory %lx-%lx", range.start, range.end);
  if (!heap.add_region(reinterpret_cast<void*>(range.start), range.end - range.start)) {
    machine::panic("the memory map overlaps itself");
  }
}

}  // namespace

extern "C" [[noreturn]] void start_kernel(unsigned long boot_hart, const void* device_tree) {
  hardware found = read_device_tree(device_tree);
  machine::set_clock_rate(found.clock_hertz);
  scheduler::start(boot_hart);

  found.reserved.add({reinterpret_cast<uintptr_t>(image_start), reinterpret_cast<uintptr_t>(image_end)});
  for (const address_range range : found.memory) add_memory(range, found.reserved.begin(), found.reserved.end());
  for (const unsigned long hart : found.harts) {
    if (hart != boot_hart) scheduler::add_cpu(hart);
  }
  machine::print("%u CPUs, %zu KiB in the heap", scheduler::cpus(), heap.capacity() >> 10);
  if (scheduler::cpus() < 2) machine::panic("the checks need two CPUs");

  tally total;
  check_ports(total);
  check_kernel(total);
  machine::print("\n%u passed, %u failed", total.passed, total.failed);
  machine::power_off(total.failed == 0 ? 0 : 1);
}
