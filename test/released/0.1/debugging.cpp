// The checked heap: its panics, leak reports and fault injection.
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <string>

#include "program.hpp"

namespace {

auto& heap = kmem::hosted::checked_heap;

/// Whether the misuse ends as the manual says: a line that starts with "kmem:", and `abort`.
bool panics(void (*misuse)()) {
  int ends[2];
  EXPECT(pipe(ends) == 0);
  const pid_t child = fork();
  if (child == 0) {
    dup2(ends[1], STDERR_FILENO);
    std::signal(SIGABRT, [](int) { _exit(42); });
    misuse();
    _exit(0);
  }
  close(ends[1]);
  int status = 0;
  waitpid(child, &status, 0);
  char start[6] = {};
  const bool named = read(ends[0], start, 5) == 5 && std::strcmp(start, "kmem:") == 0;
  close(ends[0]);
  return named && WIFEXITED(status) && WEXITSTATUS(status) == 42;
}

void misuses() {
  EXPECT(heap.is_checked && &heap == &kmem::hosted::heap_for<kmem::hosted::checked_options>);
  EXPECT(panics([] { heap.deallocate(heap.allocate(64), 63); }));
  EXPECT(panics([] {
    void* p = heap.allocate(64);
    heap.deallocate(p, 64);
    heap.deallocate(p, 64);
  }));
  EXPECT(panics([] {
    static_cast<char*>(heap.allocate(64))[64] = 0;
    kmem::verify(heap);
  }));
  EXPECT(panics([] {
    const kmem::no_sleep_scope scope(heap);
    heap.deallocate(heap.allocate(64), 64);
  }));
  EXPECT(panics([] {
    const kmem::hosted::interrupt_scope scope;
    heap.deallocate(heap.allocate(64), 64);
  }));
}

void leaks() {
  const kmem::leak_mark start = kmem::mark_leaks(heap);
  void* p = heap.allocate(100);
  EXPECT(*static_cast<uint32_t*>(p) == 0xbaddcafe && heap.usable_size(p) == 100);
  const kmem::leak_report<4> report = kmem::find_leaks<4>(heap, start);
  EXPECT(report.blocks == 1 && report.bytes == 100 && report.groups == 1 && report.end() == report.largest + 1);
  const kmem::leak& group = *report.begin();
  EXPECT(group.site != nullptr && group.cache[0] == '\0' && group.blocks == 1 && group.bytes == 100);
  std::string text;
  kmem::print_leaks(heap, report, [&](const char* line) { text += line; });
  EXPECT(text.find("100 bytes") != std::string::npos);
  heap.deallocate(p, 100);
  EXPECT(kmem::find_leaks(heap).blocks == 0);
}

bool succeeds() {
  void* p = heap.allocate(64, not_sleeping);
  if (p != nullptr) heap.deallocate(p, 64);
  return p != nullptr;
}

void faults() {
  kmem::fault_injector& injector = heap.faults();
  injector.fail_nth(2);
  EXPECT(succeeds() && !succeeds() && succeeds() && injector.injected() == 1);
  const void* site = injector.last_site();
  injector.clear();
  injector.fail_site(site);
  EXPECT(!succeeds());
  injector.fail_site(site, 0);
  injector.fail_share(1, 1, 99);
  EXPECT(!succeeds());
  injector.clear();
  EXPECT(succeeds());

  const kmem::fault_sweep sweep = kmem::fail_each_allocation(heap, [] {
    void* first = heap.allocate(64, not_sleeping);
    if (first != nullptr && succeeds()) heap.deallocate(first, 64);
  });
  EXPECT(sweep.leaked() && sweep.runs == 2 && sweep.failed_request == 2 && sweep.failed_site == site);
  EXPECT(sweep.leaks.bytes == 64);
}

}  // namespace

void use_debugging() {
  misuses();
  leaks();
  faults();
}
