// kmalloc_array(9) and its kin. machine_linux_test.cpp has the flags that need zones, nodes or reclaimers.
#include <linux/slab.h>

#include "rig.hpp"

extern "C" int* linux_caller();

using namespace rig;
using test::expect;

static_assert(GFP_NOWAIT == 0 && GFP_ATOMIC == 0x20 && GFP_NOIO == 0x10 && GFP_NOFS == 0x50 && GFP_KERNEL == 0xd0 &&
              GFP_USER == 0x200d0 && GFP_HIGHUSER == 0x200d2 && GFP_DMA == 1 && GFP_DMA32 == 4 && __GFP_ZERO == 0x8000);

namespace {

constexpr gfp_t quiet = GFP_KERNEL | __GFP_NOWARN;

void free_any(void* p, size_t) { kfree(p); }

hoard fill_heap(gfp_t flags, size_t size = 1000) {
  return {[=] { return kmalloc(size, flags | __GFP_NOWARN); }, [](void* p) { kfree(p); }};
}

char* filled(size_t size, unsigned char value) {
  return static_cast<char*>(std::memset(kmalloc(size, GFP_KERNEL), value, size));
}

}  // namespace

TEST_CASE("linux: a C caller") {
  const int* table = linux_caller();
  CHECK((table[0] == 1 && table[1] == 2 && table[2] == 0));
  kfree(table);
}

TEST_CASE("linux: blocks are apart, and every zeroing form zeroes them") {
  const balanced scope;
  check_blocks([](size_t size) { return kmalloc(size, GFP_KERNEL); }, free_any);
  check_blocks([](size_t size) { return kmalloc_array(size, 1, GFP_USER); }, free_any);
  check_blocks([](size_t size) { return kmalloc_node(size, GFP_HIGHUSER, 0); }, free_any);
  check_blocks([](size_t size) { return kmalloc_array_node(1, size, GFP_DMA32 | GFP_KERNEL, NUMA_NO_NODE); }, free_any);
  as_interrupt([] { check_blocks([](size_t size) { return kmalloc(size, GFP_ATOMIC); }, free_any); });
  check_zeroes([](size_t size) { return kzalloc(size, GFP_KERNEL); }, free_any);
  check_zeroes([](size_t size) { return kmalloc(size, GFP_NOWAIT | __GFP_ZERO); }, free_any);
  check_zeroes([](size_t size) { return kcalloc(1, size, GFP_KERNEL | GFP_DMA); }, free_any);
  check_zeroes([](size_t size) { return kzalloc_node(size, GFP_KERNEL, 0); }, free_any);
  check_zeroes([](size_t size) { return kcalloc_node(size, 1, GFP_KERNEL, 0); }, free_any);
}

TEST_CASE("linux: a block is aligned to the largest power of two that divides its size") {
  const balanced scope;
  for (const gfp_t flags : {GFP_KERNEL, GFP_KERNEL | GFP_DMA, GFP_KERNEL | GFP_DMA32}) {
    for (size_t alignment = 16; alignment <= MiB / 2; alignment *= 2) {
      for (const size_t size : {alignment, 3 * alignment, alignment}) {
        void* blocks[] = {kmalloc(size, flags), kmalloc(size, flags)};
        for (void* p : blocks) {
          CHECK_MESSAGE((p != nullptr && is_aligned(p, alignment)), size, " with flags ", flags);
          kfree(p);
        }
      }
    }
  }
}

TEST_CASE("linux: size 0 gives ZERO_SIZE_PTR, which is freed like NULL") {
  for (void* p : {kmalloc(0, GFP_KERNEL), kzalloc(0, GFP_ATOMIC), kmalloc_array(0, SIZE_MAX, GFP_KERNEL),
                  kcalloc(8, 0, GFP_DMA), krealloc(nullptr, 0, GFP_KERNEL), kmemdup("", 0, GFP_KERNEL)}) {
    CHECK(p == reinterpret_cast<void*>(16));
    CHECK(ZERO_OR_NULL_PTR(p));
  }
  for (const void* p : {ZERO_SIZE_PTR, static_cast<void*>(nullptr)}) {
    CHECK(ksize(p) == 0);
    kfree(p);
    kfree_sensitive(p);
  }
}

TEST_CASE("linux: an overflowing product gives NULL whatever the flags, and so does a size that wraps") {
  const balanced scope;
  char* kept = filled(10, 7);
  constexpr size_t half = SIZE_MAX / 2 + 1;
  for (const gfp_t flags : {GFP_ATOMIC, GFP_KERNEL | __GFP_NOFAIL}) {
    for (const size_t count : {half, half + 4}) {  // twice these wrap to 0 and to 8
      CHECK(kmalloc_array(count, 2, flags) == nullptr);
      CHECK(kcalloc(2, count, flags) == nullptr);
      CHECK(kmalloc_array_node(count, 2, flags, 0) == nullptr);
      CHECK(kcalloc_node(count, 2, flags, 0) == nullptr);
      CHECK(krealloc_array(kept, count, 2, flags) == nullptr);
    }
  }
  for (const size_t size : wrapping_sizes) {
    for (const gfp_t flags : {quiet, quiet | GFP_DMA, quiet | GFP_DMA32, quiet | __GFP_ZERO}) {
      CHECK(kmalloc(size, flags) == nullptr);
      CHECK(krealloc(kept, size, flags) == nullptr);
    }
    CHECK(kmemdup(kept, size, quiet) == nullptr);
    check_panics([=] { kmalloc(size, GFP_KERNEL | __GFP_NOFAIL); }, {"kmalloc(", "never be met"});
  }
  CHECK(holds_only(kept, 10, 7));
  kfree(kept);
}

TEST_CASE("linux: all that ksize reports may be used, and krealloc to it stays in place") {
  const balanced scope;
  for (const size_t size : sizes) {
    void* p = kmalloc(size, GFP_KERNEL);
    const size_t usable = ksize(p);
    CHECK(usable >= size);
    std::memset(p, 3, usable);
    CHECK(krealloc(p, usable, GFP_KERNEL) == p);
    CHECK(holds_only(p, usable, 3));
    CHECK(krealloc(p, (size + 1) / 2, GFP_KERNEL) == p);
    CHECK(krealloc(p, 0, GFP_KERNEL) == ZERO_SIZE_PTR);
  }
}

TEST_CASE("linux: krealloc keeps the contents, and with __GFP_ZERO the new bytes are zero") {
  const balanced scope;
  for (const size_t size : sizes) {
    for (const size_t larger : {size + 1, size + 11, size + size / 20 + 1, 3 * size}) {
      INFO(size, " to ", larger);
      // Leave dirt in the slack of the block that comes next, which is not asked for with __GFP_ZERO.
      void* dirty = kmalloc(size, GFP_KERNEL);
      kfree(std::memset(dirty, 0xdd, ksize(dirty)));
      auto* p = static_cast<char*>(krealloc(filled(size, 1), larger, GFP_KERNEL | __GFP_ZERO));
      CHECK(holds_only(p, size, 1));
      CHECK(holds_only(p + size, larger - size, 0));

      std::memset(p, 2, larger);
      CHECK(krealloc(p, size, GFP_KERNEL) == p);
      CHECK(krealloc_array(p, larger, 1, GFP_KERNEL | __GFP_ZERO) == p);
      CHECK(holds_only(p, size, 2));
      CHECK(holds_only(p + size, larger - size, 0));
      kfree(p);
    }
  }
}

TEST_CASE("linux: kstrdup and kmemdup") {
  const balanced scope;
  const char* text = kstrdup("eth0", GFP_KERNEL);
  const void* bytes = kmemdup("a\0b", 3, GFP_ATOMIC);
  CHECK(std::string(text) == "eth0");
  CHECK(std::memcmp(bytes, "a\0b", 3) == 0);
  CHECK(kstrdup(nullptr, GFP_KERNEL) == nullptr);
  check_panics([] { kmemdup(nullptr, 3, GFP_KERNEL); }, {"kmemdup(NULL, 3)"});
  kfree(text);
  kfree_sensitive(bytes);
}

TEST_CASE("linux: on a full heap only __GFP_NOFAIL waits, and a failed krealloc keeps its block") {
  const balanced scope(2 * MiB);
  char* kept = filled(100, 9);
  hoard full = fill_heap(GFP_KERNEL);
  const size_t sleeps_before = sleeps();
  CHECK(krealloc(kept, 100000, quiet) == nullptr);
  CHECK(kstrdup(std::string(100000, 'x').c_str(), quiet) == nullptr);
  test::check_succeeds([] {
    expect(kmalloc(100000, quiet | __GFP_NOFAIL | __GFP_NORETRY) == nullptr);
    expect(kmalloc(100000, GFP_NOWAIT | __GFP_NOFAIL) == nullptr);
  });
  CHECK(sleeps() == sleeps_before);
  check_waits(full, [&] {
    kept = static_cast<char*>(krealloc(kept, 100000, GFP_KERNEL | __GFP_NOFAIL));
    return kept != nullptr;
  });
  CHECK(holds_only(kept, 100, 9));
  kfree(kept);
}

TEST_CASE("linux: an exhausted DMA zone leaves ordinary memory working") {
  const balanced scope;
  const hoard dma = fill_heap(GFP_KERNEL | GFP_DMA, 60000);
  CHECK(dma.blocks.size() > 200);
  for (const void* p : dma.blocks) CHECK(physical_address(p) + 60000 <= 16 * MiB);
  for (const gfp_t flags : {GFP_KERNEL, GFP_KERNEL | GFP_DMA32}) {
    const void* p = kmalloc(60000, flags);
    REQUIRE(p != nullptr);
    CHECK(physical_address(p) >= 16 * MiB);
    kfree(p);
  }
}

TEST_CASE("linux: GFP_DMA32 still works after the heap has grown and shrunk by more than 4 GiB") {
  test::check_succeeds([] {
    for (int i = 0; i < 70 && !checks_everything && !under_asan; ++i) {
      kfree(kmalloc(64 * MiB + 16, GFP_KERNEL));
      held_after_reap();
    }
    const void* p = kmalloc(20 * MiB + 16, GFP_KERNEL | GFP_DMA32);
    expect(p != nullptr && physical_address(p) + 21 * MiB <= uint64_t{1} << 32);
  });
}

TEST_CASE("linux: the checked heap names bad flags and bad pointers") {
  if (!checks_everything) return;
  check_panics([] { kmalloc(8, GFP_KERNEL | 0x80000000); }, {"kmalloc(8)", "unknown flags 0x80000000"});
  check_panics([] { kzalloc(8, GFP_HIGHUSER | GFP_DMA); }, {"kzalloc(8)", "contradictory flags", "at most one"});
  check_panics([] { krealloc(filled(8, 0), 4, GFP_DMA | GFP_DMA32); }, {"krealloc(4)", "contradictory flags"});
  CHECK(test::check_succeeds([] { kmalloc(8, GFP_ATOMIC | __GFP_NOFAIL); }).says("__GFP_NOFAIL needs"));
  check_panics([] { as_interrupt([] { kmalloc(8, GFP_NOIO); }); }, {"kmalloc(8)", "in interrupt context"});

  char* p = filled(100, 0);
  check_panics([=] { kfree(p), kfree_sensitive(p); }, {"kfree_sensitive(", "double free"});
  check_panics([=] { kfree(p), krealloc(p, 8, GFP_KERNEL); }, {"krealloc(", "stale pointer"});
  check_panics([=] { ksize(p + 1); }, {"ksize(", "interior pointer"});
  if (!under_asan) check_panics([=] { krealloc(p, 50, GFP_KERNEL), p[50] = 1, kfree(p); }, {"past the end", "size 50"});
  kfree(p);
}
