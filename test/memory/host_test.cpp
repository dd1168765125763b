// Heaps over a host's page allocator: what they borrow, and when they give it back.
#include <map>

#include "common/model.hpp"
#include "memory/computer.hpp"

namespace {

using namespace test;

/// How the host lends.
struct habits {
  size_t longest = SIZE_MAX;
  size_t gap = 4096;  // between two blocks
  size_t offset = 0;  // from the start of a page
  bool rounds_up = false;
  bool is_generous = false;
};

/// It never lends an address twice, and what it lends is not zero.
template <bool SmallLoans>
struct host : masking_computer {
  static constexpr bool small_loans = SmallLoans;
  static inline habits habit;
  static inline char *next, *end;
  static inline std::map<void*, size_t> loans;
  static inline size_t lent, growths;

  static kmem::block grow(const kmem::growth& g) noexcept {
    g.may_sleep ? insist_sleepable("grow") : insist_unpinned("grow");
    size_t size = ((habit.is_generous ? g.wanted : g.minimum) + 4095) / 4096 * 4096;
    if (habit.rounds_up) size = std::bit_ceil(size);
    if (size > habit.longest || size + habit.gap > static_cast<size_t>(end - next)) return {};
    char* p = std::exchange(next, next + size + habit.gap) + habit.offset;
    std::memset(p, 0xa5, size);
    ++growths;
    lent += loans[p] = size;
    return {p, size};
  }

  static void release(void* p, size_t size) noexcept {
    SmallLoans ? insist_unpinned("release") : insist_sleepable("release");
    insist(loans.contains(p) && loans.extract(p).mapped() == size, "release: no such loan");
    std::memset(p, 0x5a, size);
    lent -= size;
  }
};

template <class P>
struct lending : powered_on<P> {
  explicit lending(habits habit = {}) {
    P::habit = habit;
    P::next = memory.data();
    P::end = memory.data() + memory.size() - 4096;
    P::loans.clear();
    P::lent = P::growths = 0;
  }

  arena memory{384 * MiB};
};

using thrifty = host<true>;
using ordinary = host<false>;

TEST_CASE_TEMPLATE("a heap agrees with the model and returns every loan, however its host lends", P, thrifty,
                   ordinary) {
  unsigned seed = 0;
  for (const habits habit : {habits{.gap = 0}, {.gap = 20 * KiB}, {.offset = 24}, {.rounds_up = true}}) {
    CAPTURE(++seed);
    const lending<P> on(habit);
    model<heap_on<P>>(seed, 4 * MiB).run(4000);
    CHECK(P::lent == 0);
  }
}

TEST_CASE_TEMPLATE("a host that lends scattered single pages has blocks and objects up to a page served", P, thrifty,
                   ordinary) {
  const lending<P> on({.longest = 4096, .gap = 36 * KiB});
  auto& heap = heap_on<P>;
  {
    kmem::object_cache<counted<4096>, heap_on<P>> cache("pages");
    in_interrupt([&] {
      for (size_t size = 1; size <= 4096; size += 45) {
        computer::this_cpu = static_cast<unsigned>(size % 4);
        REQUIRE(hoard(heap, size, no_sleep, 40).blocks.size() == 40);
      }
      const auto objects = take(cache, 500);
      CHECK(objects.size() == 500);
      put_back(cache, objects);
    });
  }
  CHECK(heap.release_all());
  CHECK(P::lent == 0);
}

TEST_CASE_TEMPLATE("small loans cost a tenth at most, and no more work as they add up", P, thrifty, ordinary) {
  for (const size_t size : {192U, 704U, 2048U, 3328U, 20480U}) {
    CAPTURE(size);
    const lending<P> on;
    size_t work[4] = {};
    for (size_t& each : work) {
      P::maskings = 0;
      hoard(heap_on<P>, size, no_sleep, 2 * MiB / size).blocks.clear();
      each = P::maskings;
    }
    CHECK(P::lent <= 8 * MiB + 8 * MiB / 10);
    CHECK(work[3] <= work[1] + work[1] / 8);
  }
}

TEST_CASE("with small loans, emptied slabs and large blocks go back with no reap, from an interrupt too") {
  const lending<thrifty> on;
  auto& heap = heap_on<thrifty>;
  hoard large(heap, 3 * MiB, {}, 2), small(heap, 256, {}, 64 * MiB / 256);
  shuffle(small.blocks);
  in_interrupt([&] {
    const size_t before = thrifty::lent;
    large.free_all();
    CHECK(before - thrifty::lent >= 6 * MiB);
    while (small.bytes() > 64 * MiB / 1000) small.free_one();
  });
  CHECK(thrifty::lent < 6 * MiB);
}

TEST_CASE("a steady cycle keeps its memory, and the reaper says it has work until all has gone back") {
  for (const bool is_generous : {false, true}) {
    CAPTURE(is_generous);
    const lending<ordinary> on({.is_generous = is_generous});
    auto& heap = heap_on<ordinary>;
    for (int cycle = 0; cycle < 10; ++cycle) {
      if (cycle == 4) ordinary::growths = 0;
      {
        const hoard small(heap, 2 * KiB, {}, 2000), large(heap, 2 * MiB, {}, 2);
      }
      on.tick(), on.tick();
    }
    CHECK(ordinary::growths == 0);
    for (int ticks = 0; on.tick(); ++ticks) REQUIRE(ticks < 20);
    CHECK(ordinary::lent < MiB);
  }
}

TEST_CASE_TEMPLATE("a request that growth cannot meet does not pile memory up", P, thrifty, ordinary) {
  const lending<P> on({.is_generous = true});
  const kmem::placement nowhere{.physical = {.highest = 0xffff}};
  CHECK(!heap_on<P>.allocate({8 * KiB}, {.may_fail = true, .timeout_ms = 60000}, nowhere));
  CHECK(P::lent < MiB);
  CHECK(P::growths < 1000);
}

TEST_CASE("requests that may not sleep get at idle loans of any length once the host has no more") {
  for (const size_t size : {24 * KiB, 128 * KiB}) {
    CAPTURE(size);
    const lending<ordinary> on({.gap = 0});
    ordinary::end = ordinary::next + 16 * MiB;
    CHECK(hoard(heap_on<ordinary>, size).bytes() > 15 * MiB);
    in_interrupt([] { CHECK(hoard(heap_on<ordinary>, 2 * KiB).bytes() > 16 * MiB / 10 * 9); });
    CHECK(heap_on<ordinary>.release_all());
    CHECK(ordinary::lent == 0);
  }
}

TEST_CASE("ever longer requests that cannot have regions released do not each add one") {
  const lending<ordinary> on({.is_generous = true});
  heap_on<ordinary>.set_limit(4 * MiB);
  for (size_t size = 4 * KiB; size < 3800 * KiB; size += 4 * KiB)
    REQUIRE(hoard(heap_on<ordinary>, size, no_sleep, 1).blocks.size() == 1);
  CHECK(ordinary::lent <= 12 * MiB);
}

TEST_CASE("a sleeping request in an interrupt does not tell the host that it may sleep") {
  const lending<ordinary> on;
  in_interrupt([] { CHECK(heap_on<ordinary>.allocate(MiB) != nullptr); });
}

}  // namespace
