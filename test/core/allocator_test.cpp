#include <doctest/doctest.h>

#include <cstring>
#include <tuple>
#include <type_traits>

#include "common/blocks.hpp"
#include "common/child.hpp"

namespace {

using namespace test;

/// A clock that runs only while somebody waits.
struct timed_board : board<> {
  static inline uint64_t time = 0;
  static uint64_t now() noexcept { return time; }
  static void wait(const uint32_t*, uint32_t, uint64_t timeout) noexcept { time += timeout; }
  static uintptr_t thread() noexcept { return 0; }
  static void wake(const uint32_t*) noexcept {}
};

constinit kmem::heap<timed_board> heap;
using slabs = kmem::slab_source<heap>;
using pages = kmem::umem_source<heap>;

struct subject {
  void* (*allocate)(size_t);
  void (*deallocate)(void*, size_t);
  size_t alignment;  // 0 for natural
  bool zeroes, whole_pages;
};

void exercise(const subject& s) {
  CHECK(s.allocate(0) == nullptr);
  s.deallocate(nullptr, 0);
  for (const size_t size : std::initializer_list<size_t>{1, 24, 192, 4096, 8192, 8193, 49152, 131072, MiB + 1}) {
    const size_t usable = s.whole_pages ? (size + 4095) / 4096 * 4096 : size;
    for (int round = 0; round < 2; ++round) {
      void* blocks[2];
      for (void*& p : blocks) {
        p = s.allocate(size);
        REQUIRE(p != nullptr);
        REQUIRE(is_aligned(p, s.alignment != 0 ? s.alignment : size & (0 - size)));
        if (s.whole_pages) REQUIRE(is_aligned(p, 4096));
        if (s.zeroes) REQUIRE(holds_only(p, usable, 0));
        REQUIRE(heap.usable_size(p) >= usable);
        std::memset(p, 0xff, usable);
      }
      for (void* p : blocks) s.deallocate(p, size);
    }
  }
}

template <class Sleep, class Zero, class Alignment, class Source>
subject subject_of(size_t alignment) {
  using allocator = kmem::allocator<Sleep, Zero, Alignment, Source>;
  static_assert(std::is_empty_v<allocator>);
  return {[](size_t size) { return allocator{}.allocate(size); },
          [](void* p, size_t size) { allocator{}.deallocate(p, size); }, alignment,
          !std::is_same_v<Zero, kmem::uninitialized>, std::is_same_v<Source, pages>};
}

template <class Zero, class Alignment, class Source>
void with_each_sleep(size_t alignment) {
  exercise(subject_of<kmem::may_sleep, Zero, Alignment, Source>(alignment));
  exercise(subject_of<kmem::no_sleep, Zero, Alignment, Source>(alignment));
  exercise(subject_of<kmem::sleep_at_most<5>, Zero, Alignment, Source>(alignment));
  exercise(subject_of<kmem::panic_if_empty, Zero, Alignment, Source>(alignment));
}

template <class Alignment, class... Zero>
void with_each_source(size_t alignment, Zero...) {
  (with_each_sleep<Zero, Alignment, slabs>(alignment), ...);
  (with_each_sleep<Zero, Alignment, pages>(alignment), ...);
}

template <class Alignment>
void with_each_zero(size_t alignment) {
  with_each_source<Alignment>(alignment, kmem::uninitialized{}, kmem::zeroed{}, kmem::scrubbed{});
}

TEST_CASE("every combination of the shipped policies keeps its promises") {
  const fresh<heap> memory(16 * MiB);
  with_each_zero<kmem::double_word>(alignof(max_align_t));
  with_each_zero<kmem::aligned<16384>>(16384);
  with_each_zero<kmem::cache_line>(64);
  with_each_zero<kmem::page_aligned>(4096);
  with_each_zero<kmem::natural>(0);
  heap.reap();
  CHECK(heap.held() == 0);
}

template <class Sleep, class Zero = kmem::uninitialized, class Source = slabs>
using plain = kmem::allocator<Sleep, Zero, kmem::double_word, Source>;

TEST_CASE("scrubbed wipes a block that another allocator made") {
  const fresh<heap> memory(MiB);
  void* p = plain<kmem::no_sleep>{}.allocate(200);
  std::memset(p, 0xff, 200);
  plain<kmem::may_sleep, kmem::scrubbed>{}.deallocate(p, 200);
  CHECK(holds_only(p, 200, 0));
}

TEST_CASE("each sleep policy has its answer to a full heap") {
  const fresh<heap> memory(MiB);
  const hoard all(heap, 64);
  const uint64_t start = timed_board::time;
  CHECK(plain<kmem::no_sleep>{}.allocate(64) == nullptr);
  CHECK(plain<kmem::sleep_at_most<0>>{}.allocate(64) == nullptr);
  CHECK(timed_board::time == start);
  CHECK(plain<kmem::sleep_at_most<700>>{}.allocate(64) == nullptr);
  CHECK(timed_board::time == start + 700000000);
  check_panics([] { (void)plain<kmem::panic_if_empty>{}.allocate(64); }, {"allocate(64): out of memory"});
  static_assert(plain<kmem::may_sleep>::never_fails && !plain<kmem::no_sleep>::never_fails);
}

TEST_CASE("a size that wraps when it is rounded to pages gives null or a panic") {
  const fresh<heap> memory(MiB);
  for (const size_t size : {SIZE_MAX, SIZE_MAX - 4094, SIZE_MAX - 4095}) {
    CHECK(plain<kmem::no_sleep, kmem::zeroed, pages>{}.allocate(size) == nullptr);
    CHECK(plain<kmem::sleep_at_most<5>, kmem::zeroed, slabs>{}.allocate(size) == nullptr);
    check_panics([&] { (void)plain<kmem::may_sleep, kmem::zeroed, pages>{}.allocate(size); }, {"can never be met"});
  }
}

}  // namespace
