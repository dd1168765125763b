// The checked heap, compiled once for all the dialects that are built with KMEM_CHECKED, and its controls for C.
#include <kmem/c/checked.h>

#include <cstdio>
#include <kmem/hosted.hpp>
#include <kmem/inspect/leaks.hpp>

KMEM_INSTANTIATE_HOSTED_HEAP(kmem::hosted::checked_options)

namespace {

using kmem::hosted::checked_heap;

void print(const char* line) { std::fprintf(stderr, "%s\n", line); }

size_t report(const kmem::leak_report<>& leaks) {
  if (leaks.blocks != 0) kmem::print_leaks(checked_heap, leaks, print);
  return leaks.blocks;
}

}  // namespace

void kmem_check_fail_nth(size_t n) { checked_heap.faults().fail_nth(n); }

void kmem_check_fail_share(unsigned count, unsigned out_of, unsigned seed) {
  checked_heap.faults().fail_share(count, out_of, seed);
}

size_t kmem_check_stop_failing() {
  const size_t failed = checked_heap.faults().injected();
  checked_heap.faults().clear();
  return failed;
}

unsigned kmem_check_mark() { return kmem::mark_leaks(checked_heap).epoch; }

size_t kmem_check_leaks(unsigned mark) {
  checked_heap.reap();  // cached objects may own blocks
  return report(kmem::find_leaks(checked_heap, {mark}));
}

size_t kmem_check_each_failure(void (*code)(void*), void* argument) {
  const kmem::fault_sweep sweep = kmem::fail_each_allocation(checked_heap, [=] { code(argument); });
  if (sweep.leaked() && sweep.failed_request != 0) {
    kmem::detail::line<decltype(checked_heap)::platform, 320> text;
    print(text.add("kmem: a leak follows the failure of request %zu, at ", sweep.failed_request)
              .add_site(sweep.failed_site)
              .text());
  }
  return report(sweep.leaks);
}

void kmem_check_heap() { kmem::verify(checked_heap); }
