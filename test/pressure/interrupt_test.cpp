// With the trap flag set, the CPU raises a signal after every instruction: an interrupt at every point of every path.
#include <doctest/doctest.h>

#include <csignal>
#include <cstring>
#include <kmem/hosted.hpp>

#include "common/child.hpp"
#include "pressure/machine.hpp"

#if defined(__x86_64__) && !defined(KMEM_TEST_SANITIZED)

namespace {

using namespace test;

[[gnu::naked, gnu::noinline]] void start_stepping() { asm("pushfq; orq $0x100, (%rsp); popfq; ret"); }
[[gnu::naked, gnu::noinline]] void stop_stepping() { asm("pushfq; andq $~0x100, (%rsp); popfq; ret"); }

constexpr size_t sizes[] = {64, 64, 200, 64, 4096, 200, 20000, 64, 100000, 1000, 64};

/// Keeps a few blocks, each marked as its own, and replaces one at a time.
template <auto& Heap>
struct user {
  struct held {
    held** block = nullptr;
    size_t size = 0;
  } ring[13];
  size_t requests = 0, refusals = 0;

  void free(held& h) {
    if (h.block != nullptr) expect(h.block[0] == &h && h.block[h.size / sizeof(void*) - 1] == &h);
    Heap.deallocate(h.block, h.block != nullptr ? h.size : 0);
    h = {};
  }

  void step(const kmem::request& terms, size_t size) {
    held& h = ring[requests++ % std::size(ring)];
    free(h);
    h = {static_cast<held**>(Heap.allocate(size, terms)), size};
    if (h.block != nullptr) h.block[0] = h.block[size / sizeof(void*) - 1] = &h;
    refusals += h.block == nullptr ? 1 : 0;
  }

  void finish() {
    for (held& h : ring) free(h);
  }
};

template <auto& Heap>
void interrupt_everywhere() {
  static user<Heap> thread, handler;
  Heap.reap();  // a thread's first call blocks signals, which a trap does not survive
  struct sigaction action{};
  action.sa_flags = SA_SIGINFO;
  action.sa_sigaction = [](int, siginfo_t* trap, void*) {
    // Not for ever at the same instruction, or no compare-and-swap loop would end.
    static unsigned visits[1 << 20];
    const unsigned visit = ++visits[reinterpret_cast<uintptr_t>(trap->si_addr) % std::size(visits)];
    if (visit <= 40 || visit % 1024 == 0) handler.step(no_sleep, sizes[handler.requests % std::size(sizes)]);
  };
  sigaction(SIGTRAP, &action, nullptr);
  start_stepping();
  for (size_t i = 0; i < 40; ++i) thread.step({}, i == 20 ? 2 * MiB : sizes[i % std::size(sizes)]);
  Heap.reap();
  for (size_t i = 0; i < 10; ++i) thread.step(no_sleep, 64);
  stop_stepping();
  std::printf("%zu of %zu refused\n", handler.refusals, handler.requests);
  std::fflush(stdout);
  expect(handler.requests > 10000 && handler.refusals < handler.requests / 100 && thread.refusals == 0);
  thread.finish();
  handler.finish();
  Heap.reap();
  expect(Heap.held() == 0);
}

TEST_CASE("a fixed heap serves an interrupt after every instruction") {
  const fresh<heap> memory(64 * MiB);
  MESSAGE(check_succeeds(interrupt_everywhere<heap>).output);
}

TEST_CASE("the hosted heap serves a signal after every instruction") {
  MESSAGE(check_succeeds(interrupt_everywhere<kmem::hosted::default_heap>).output);
}

}  // namespace

#endif
