#include <doctest/doctest.h>

#include <array>
#include <cstring>
#include <kmem/hosted.hpp>
#include <set>

#include "common/child.hpp"
#include "common/model.hpp"

namespace {

using namespace test;

struct seeded_board : board<> {
  static inline uint64_t seed = 1;
  static uint64_t random_seed() noexcept { return seed; }
};

constinit kmem::heap<seeded_board, kmem::hardened_options> heap;

constexpr size_t sizes[] = {16, 32, 48, 100, 4096, 20000, 100000, 2 * MiB};

TEST_CASE("a hardened heap agrees with the model") {
  const fresh<heap> memory(32 * MiB);
  model<heap>(7, 8 * MiB).run(30000);
}

TEST_CASE("a hardened heap panics at a double free, while the block is cached and whatever was written to it") {
  const fresh<heap> memory(32 * MiB);
  for (const size_t size : sizes) {
    CAPTURE(size);
    const hoard neighbours(heap, size, no_sleep, 3);
    void* p = heap.allocate(size);
    heap.deallocate(p, size);
    std::memset(p, 0xa5, size);
    check_panics([&] { heap.deallocate(p, size); }, {"deallocate(", "double free"});
    check_panics([&] { heap.deallocate_any(p); }, {"double free"});
    check_panics([&] { heap.deallocate_bulk({size}, &p, 1); }, {"double free"});
    check_panics([&] { (void)heap.resize(p, 8); }, {"resize(", "double free"});
  }
}

TEST_CASE("a hardened heap panics at an interior or foreign pointer, and at a wrong class") {
  const fresh<heap> memory(32 * MiB);
  for (const size_t size : sizes) {
    CAPTURE(size);
    auto* p = static_cast<char*>(heap.allocate(size));
    check_panics([&] { heap.deallocate(p + 8, size); }, {"interior or foreign"});
    for (const size_t offset : {16U, 32U}) {
      if (offset < size) check_panics([&] { heap.deallocate_any(p + offset); }, {"interior or foreign"});
    }
    check_panics([&] { heap.deallocate(&seeded_board::seed, size); }, {"interior or foreign"});
    check_panics([&] { heap.deallocate(p, 2 * size); }, {"wrong size", std::to_string(2 * size)});
    if (size > 16) check_panics([&] { heap.deallocate(p, size / 2); }, {"wrong size"});
    heap.deallocate(p, size);
  }
}

TEST_CASE("a hardened heap looks at a block before a policy wipes it") {
  const fresh<heap> memory(MiB);
  kmem::allocator<kmem::no_sleep, kmem::scrubbed, kmem::double_word, kmem::slab_source<heap>> wiping;
  static char outside[64] = {1};
  check_panics([&] { wiping.deallocate(outside, 64); }, {"interior or foreign"});
  check_panics([&] { wiping.deallocate(wiping.allocate(64), 4096); }, {"wrong size"});
}

TEST_CASE("a hardened heap guards objects too") {
  const fresh<heap> memory(8 * MiB);
  kmem::object_cache<std::string, heap> names("names"), others("others");
  std::vector<std::string*> taken(1000);
  for (auto*& name : taken) name = names.allocate();
  for (auto* name : taken) names.deallocate(name);
  check_panics([&] { names.deallocate(taken.back()); }, {"double free"});
  check_panics([&] { others.deallocate(names.allocate()); }, {"wrong cache"});
  check_panics([&] { heap.deallocate(names.allocate(), sizeof(std::string)); }, {"wrong size"});
  heap.deallocate_any(names.allocate());
  CHECK(heap.release_all());
}

TEST_CASE("a hardened heap's order follows its seed, and its blocks have no header") {
  const auto order_with = [](uint64_t seed) {
    seeded_board::seed = seed;
    const fresh<heap> memory(8 * MiB);
    const hoard blocks(heap, 64, no_sleep, 2000);
    std::vector<uintptr_t> places;
    size_t neighbours = 0;
    for (size_t i = 1; i < blocks.blocks.size(); ++i) {
      places.push_back(reinterpret_cast<uintptr_t>(blocks.blocks[i]) % (4 * KiB));
      neighbours += blocks.blocks[i] == static_cast<char*>(blocks.blocks[i - 1]) + 64 ? 1 : 0;
    }
    CHECK(neighbours < 200);
    CHECK(heap.usable_size(blocks.blocks[0]) == 64);
    CHECK(std::set(blocks.blocks.begin(), blocks.blocks.end()).size() == 2000);
    return places;
  };
  CHECK(order_with(1) == order_with(1));
  CHECK(order_with(1) != order_with(2));
}

TEST_CASE("the hosted hardened heap panics at a double free") {
  check_panics(
      [] {
        auto& hosted = kmem::hosted::hardened_heap;
        void* p = hosted.allocate(64);
        for (int i = 0; i < 2; ++i) hosted.deallocate(p, 64);
      },
      {"double free"});
}

}  // namespace
