#include <doctest/doctest.h>

#include <ucontext.h>

#include <cstring>
#include <functional>
#include <map>

#include "common/child.hpp"
#include "common/model.hpp"

namespace {

using namespace test;

struct growing_board : board<> {
  static inline std::map<void*, size_t> given;
  static inline std::function<bool()> may_grow;
  static inline kmem::context where = kmem::context::thread;
  static inline int scheduler_calls = 0;

  static kmem::block grow(const kmem::growth& g) noexcept {
    CHECK(masked == 0);
    if (may_grow && !may_grow()) return {};
    void* p = std::malloc(g.wanted);
    given[p] = g.wanted;
    return {p, g.wanted};
  }

  static void release(void* p, size_t size) noexcept {
    CHECK(given.extract(p).mapped() == size);
    std::free(p);
  }

  static kmem::context context() noexcept { return where; }
  static uintptr_t thread() noexcept { return 0; }
  static void wait(const uint32_t*, uint32_t, uint64_t) noexcept { ++scheduler_calls; }
  static void wake(const uint32_t*) noexcept { ++scheduler_calls; }
};

constinit kmem::heap<growing_board> heap;

struct fixture {
  ~fixture() {
    growing_board::may_grow = nullptr;
    growing_board::where = kmem::context::thread;
    CHECK(heap.release_all());
    CHECK(growing_board::given.empty());
    CHECK(growing_board::scheduler_calls == 0);
  }
};

TEST_CASE_FIXTURE(fixture, "a heap that grows and releases agrees with the model") {
  model<heap>(4, 8 * MiB).run(30000);
}

TEST_CASE_FIXTURE(fixture, "each backing request may fail during start-up") {
  growing_board::where = kmem::context::starting;
  int failing = 0;
  for (int refused = 1; refused != 0;) {
    ++failing;
    CAPTURE(failing);
    int calls = refused = 0;
    growing_board::may_grow = [&] { return ++calls < failing || ++refused == 0; };
    {
      const kmem::request terms{.may_fail = true};
      const hoard small(heap, 64, terms, 5000), pages(heap, 4 * KiB, terms, 100), large(heap, 2 * MiB, terms, 2);
      CHECK((refused == 0) ==
            (small.bytes() + pages.bytes() + large.bytes() == size_t{64} * 5000 + 400 * KiB + 4 * MiB));
    }
    REQUIRE(heap.release_all());
    REQUIRE(growing_board::given.empty());
  }
  CHECK(failing > 4);
  growing_board::may_grow = [] { return false; };
  check_panics([] { (void)heap.allocate(64); }, {"before the system is running"});
}

TEST_CASE_FIXTURE(fixture, "the grow hook may use the heap") {
  int depth = 0, deepest = 0, served = 0;
  growing_board::may_grow = [&] {
    deepest = std::max(deepest, ++depth);
    void* p = heap.allocate(100, no_sleep);
    served += p != nullptr ? 1 : 0;
    heap.deallocate(p, 100);
    --depth;
    return true;
  };
  CHECK(hoard(heap, 1000, {}, 1000).blocks.size() == 1000);
  CHECK(deepest == 2);
  CHECK(served > 0);
}

TEST_CASE_FIXTURE(fixture, "a grow hook that must have memory from its own empty heap panics") {
  growing_board::may_grow = [] { return heap.allocate(100) != nullptr; };
  check_panics([] { (void)heap.allocate(64); }, {"inside the grow hook"});
}

TEST_CASE_FIXTURE(fixture, "a request that would sleep in an interrupt panics") {
  growing_board::may_grow = [] { return false; };
  growing_board::where = kmem::context::interrupt;
  check_panics([] { (void)heap.allocate(64); }, {"may not sleep in this context"});
}

TEST_CASE_FIXTURE(fixture, "what is freed shows as idle until it is released") {
  hoard(heap, 4 * KiB, {}, 1000).free_all();
  heap.flush_cpu();
  CHECK(heap.idle() >= 4000 * KiB);
  heap.reap();
  CHECK(heap.idle() == 0);
}

TEST_CASE_FIXTURE(fixture, "cached blocks are used up before the heap grows") {
  hoard(heap, 256, {}, 60000).free_all();
  const size_t before = kmem::statistics_of(heap).mapped;
  const hoard other(heap, 1024, {}, 14000);
  CHECK(kmem::statistics_of(heap).mapped == before);
}

#if defined(__OPTIMIZE__) && !defined(KMEM_TEST_SANITIZED)

/// All that deepens the stack, with hooks that add nothing to it.
struct lean_board {
  static constexpr size_t page_size = 4096;
  static constexpr unsigned max_cpus = 4;
  static unsigned cpu() noexcept { return 0; }
  static uintptr_t thread() noexcept { return 0; }
  static void pin() noexcept {}
  static void unpin() noexcept {}
  static void wait(const uint32_t*, uint32_t, uint64_t) noexcept {}
  static void wake(const uint32_t*) noexcept {}
  static kmem::block grow(const kmem::growth&) noexcept { return {}; }
  static void release(void*, size_t) noexcept {}
  [[noreturn]] static void fatal(const char* message) noexcept { board<>::fatal(message); }
};

constinit kmem::heap<lean_board> lean_heap;

size_t stack_used_by(void (*work)()) {
  static char stack[64 * KiB];
  std::memset(stack, 0x5a, sizeof stack);
  ucontext_t caller{}, painted{};
  getcontext(&painted);
  painted.uc_stack = {.ss_sp = stack, .ss_flags = 0, .ss_size = sizeof stack};
  painted.uc_link = &caller;
  makecontext(&painted, work, 0);
  swapcontext(&caller, &painted);
  return static_cast<size_t>(std::end(stack) - std::ranges::find_if(stack, [](char c) { return c != 0x5a; }));
}

TEST_CASE("a cold allocation that has to reclaim uses under 2 KiB of stack") {
  const fresh<lean_heap> memory(8 * MiB);
  kmem::object_cache<std::array<char, 100>, lean_heap> cache("objects");
  cache.deallocate(cache.allocate());
  hoard all(lean_heap, 512);
  kmem::reclaimer r([](void* blocks) { static_cast<decltype(all)*>(blocks)->free_all(); }, &all);
  lean_heap.add_reclaimer(r);

  const size_t used = stack_used_by([] { lean_heap.deallocate(lean_heap.allocate(60000), 60000); });
  MESSAGE(used, " bytes");
  CHECK(all.blocks.empty());
  CHECK(used < 2 * KiB);
  lean_heap.remove_reclaimer(r);
}

#endif

}  // namespace
