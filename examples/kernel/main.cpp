// Boots, gives the heap the machine's memory, and runs the checks.
#include <kmem/c/illumos.hpp>

#include "checks.hpp"
#include "device_tree.hpp"
#include "workload.hpp"

KMEM_DEFINE_ILLUMOS_API(heap)

extern "C" char image_start[], image_end[];

namespace {

/// Adds what is left of `range` without the reservations from `hole` on.
void add_memory(address_range range, unsigned node, const address_range* hole, const address_range* last) {
  if (range.start >= range.end) return;
  if (hole != last) {
    add_memory({range.start, range.end < hole->start ? range.end : hole->start}, node, hole + 1, last);
    add_memory({range.start > hole->end ? range.start : hole->end, range.end}, node, hole + 1, last);
    return;
  }
  machine::print("memory %lx-%lx on node %u", range.start, range.end, node);
  if (!heap.add_region(reinterpret_cast<void*>(range.start), range.end - range.start, node)) {
    machine::panic("the memory map overlaps itself");
  }
}

}  // namespace

extern "C" [[noreturn]] void start_kernel(unsigned long boot_hart, const void* device_tree) {
  hardware found = read_device_tree(device_tree);
  machine::set_clock_rate(found.clock_hertz);
  for (const hart each : found.harts) {
    if (each.id == boot_hart) scheduler::start(each.id, each.node);
  }

  found.reserved.add({reinterpret_cast<uintptr_t>(image_start), reinterpret_cast<uintptr_t>(image_end)});
  for (const memory_bank bank : found.memory) {
    if (bank.node >= heap.zone_count) machine::panic("the machine has more nodes than the port has zones");
    add_memory(bank.range, bank.node, found.reserved.begin(), found.reserved.end());
  }
  for (const hart each : found.harts) {
    if (each.id != boot_hart) scheduler::add_cpu(each.id, each.node);
  }
  machine::print("%u CPUs, %zu KiB in the heap", scheduler::cpus(), total_capacity() >> 10);
  if (scheduler::cpus() < 2) machine::panic("the checks need two CPUs");
  reaper::start();

  tally total;
  check_ports(total);
  check_kernel(total);
  check_pressure(total);
  check_nodes(total, found);
  const reaper::pause for_good;
  total.add("every page is free at the end", heap.release_all());
  machine::print("\n%u passed, %u failed", total.passed, total.failed);
  machine::power_off(total.failed == 0 ? 0 : 1);
}
