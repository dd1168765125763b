#include <doctest/doctest.h>

#include <cstring>
#include <random>

#include "common/blocks.hpp"

namespace {

using namespace test;

constexpr size_t page = 4096;
constinit kmem::heap<board<>> heap;

TEST_CASE("nothing outside a region is written, whatever its size and alignment") {
  const arena memory(1100 * page);
  for (const size_t offset : {size_t{1}, size_t{63}, page - 1, page}) {
    std::memset(memory.data(), 0x5a, memory.size());
    std::construct_at(&heap);
    std::vector<std::pair<char*, size_t>> regions;
    char* next = memory.data() + offset;
    for (const size_t size : {size_t{0}, size_t{7}, page, 2 * page, 1025 * page}) {
      REQUIRE(heap.add_region(next, size));
      regions.emplace_back(next, size);
      next += size + page + 1;
    }
    for (const size_t size : {page, size_t{16}}) {
      const hoard all(heap, size);
      CHECK(all.bytes() > 950 * page);
      for (void* p : all.blocks) std::memset(p, 0, size);
    }
    for (const auto& [base, size] : regions) std::memset(base, 0x5a, size);
    CHECK(holds_only(memory.data(), memory.size(), 0x5a));
  }
}

TEST_CASE("a region that overlaps another, or wraps, is refused and left untouched") {
  const arena memory(64 * page);
  std::construct_at(&heap);
  char* base = memory.data() + 16 * page;
  REQUIRE(heap.add_region(base, 16 * page));
  const size_t capacity = heap.capacity();
  CHECK_FALSE(heap.add_region(base, 16 * page));
  CHECK_FALSE(heap.add_region(base + page, page));
  CHECK_FALSE(heap.add_region(memory.data(), 16 * page + 1));
  CHECK_FALSE(heap.add_region(base + 16 * page - 1, 8 * page));
  CHECK_FALSE(heap.add_region(memory.data(), memory.size()));
  CHECK_FALSE(heap.add_region(base + 16 * page, SIZE_MAX - page));
  CHECK_FALSE(heap.add_region(nullptr, page));
  CHECK(heap.capacity() == capacity);
  CHECK(holds_only(memory.data(), 16 * page, 0));
  CHECK(holds_only(base + 16 * page, 32 * page, 0));
  CHECK(heap.add_region(memory.data(), 16 * page));
  CHECK(heap.add_region(base + 16 * page, 16 * page));
  CHECK(heap.capacity() == 3 * capacity);
}

TEST_CASE("a large alignment is of the absolute address") {
  const arena memory(17 * MiB);
  std::construct_at(&heap);
  REQUIRE(heap.add_region(memory.data() + 12345, 16 * MiB));
  const kmem::block b = heap.allocate({8 * MiB, 4 * MiB}, no_sleep);
  REQUIRE(b);
  CHECK(is_aligned(b.data, 4 * MiB));
  CHECK(heap.held() < 9 * MiB);
  heap.deallocate(b.data, {8 * MiB, 4 * MiB});
  CHECK(heap.held() == 0);
}

TEST_CASE("a large block is exact in pages") {
  const fresh<heap> memory(48 * MiB);
  CHECK(heap.allocate(33 * MiB, no_sleep) != nullptr);
  CHECK(heap.allocate(13 * MiB, no_sleep) != nullptr);
}

TEST_CASE("pages that are freed in any order merge into one run") {
  const fresh<heap> memory(8 * MiB);
  hoard pages(heap, page);
  const size_t bytes = pages.bytes();
  std::shuffle(pages.blocks.begin(), pages.blocks.end(), std::mt19937(1));
  pages.free_all();
  CHECK(heap.allocate(bytes, no_sleep) != nullptr);
}

TEST_CASE("each of many regions is found by address") {
  constexpr size_t stride = 128 * KiB, count = 1000;
  const arena memory(count * stride);
  std::construct_at(&heap);
  for (size_t i = 0; i < count; ++i) REQUIRE(heap.add_region(memory.data() + i * stride, (2 + i % 29) * page));
  for (size_t i = 0; i < count; ++i) {
    const char* end = memory.data() + i * stride + (2 + i % 29) * page;
    REQUIRE(heap.owns(end - 1));
    REQUIRE_FALSE(heap.owns(end));
  }
  CHECK(hoard(heap, page).bytes() > 14 * count * page);
  heap.reap();
  CHECK(heap.held() == 0);
}

struct zoned_board : board<> {
  static constexpr kmem::zone zones[] = {{}, {.kind = kmem::zone_kind::dma}};
};

TEST_CASE("a heap with no zones has the slab pools and free lists of only one") {
  using namespace kmem::detail;
  constexpr size_t per_zone = slab_classes * sizeof(slab_pool<board<>>) + sizeof(zone_pages<board<>>);
  CHECK(sizeof(kmem::heap<zoned_board>) >= sizeof heap + per_zone);
}

template <size_t PageSize>
void check_overhead() {
  static constinit kmem::heap<board<PageSize>> other;
  const fresh<other> memory(64 * MiB);
  const hoard blocks(other, 512, no_sleep, 100000);
  CHECK(blocks.blocks.size() == 100000);
  CHECK(other.held() < blocks.bytes() / 100 * 115);
  CHECK(is_aligned(other.allocate(3 * PageSize), PageSize));
}

TEST_CASE("the overhead is small with any page size") {
  check_overhead<4 * KiB>();
  check_overhead<16 * KiB>();
  check_overhead<64 * KiB>();
}

}  // namespace
