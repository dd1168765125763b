#include <doctest/doctest.h>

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
      CHECK((refused == 0) == (small.bytes() + pages.bytes() + large.bytes() == 64 * 5000 + 400 * KiB + 4 * MiB));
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

TEST_CASE_FIXTURE(fixture, "cached blocks are used up before the heap grows") {
  hoard(heap, 256, {}, 60000).free_all();
  const size_t before = kmem::statistics_of(heap).mapped;
  const hoard other(heap, 1024, {}, 14000);
  CHECK(kmem::statistics_of(heap).mapped == before);
}

}  // namespace
