// bench_instructions CASE [SCALE]: runs one case inside `kmem_counted`, the only function that callgrind collects,
// and prints how many operations it made.

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <functional>
#include <kmem/hosted.hpp>
#include <kmem/kmem.hpp>
#include <map>
#include <random>
#include <string>
#include <vector>

#include "counts/board.hpp"
#include "harness/loops.hpp"
#include "subjects/c_functions.hpp"
#include "subjects/cached_objects.hpp"
#include "subjects/linux_functions.hpp"
#include "subjects/templates.hpp"

extern "C" void kmem_counted(const std::function<void()>& work) {
  work();
  asm volatile("");  // Not a tail call, which would leave the function before the work.
}

namespace {

using bench::hidden;

/// Through a pointer, or the compiler would call a copy with another name.
void counted(const std::function<void()>& work) { hidden (&kmem_counted)(work); }

/// With no cache to absorb them, every allocation and free reaches the slabs, the page runs and the region map.
struct uncached : kmem::default_options {
  static constexpr std::size_t cpu_cache_bytes = 0;
  static constexpr std::size_t cpu_large_cache_bytes = 0;
  static constexpr std::size_t depot_bytes = 0;
};
constinit kmem::heap<bench::board, uncached> bare_heap;

using bare = bench::templates<bare_heap>;
using templates = bench::templates<kmem::hosted::default_heap>;

struct direct {
  [[gnu::always_inline]] static void* allocate(std::size_t size) {
    return kmem::hosted::default_heap.allocate(size, kmem::request{});
  }
  [[gnu::always_inline]] static void deallocate(void* block, std::size_t size) {
    kmem::hosted::default_heap.deallocate(block, size);
  }
};

using objects = bench::cached_objects<64>;

/// The caller is on the second of two CPUs, and on the last node. The optimiser knows neither.
struct one_node : bench::board {
  static constexpr unsigned max_cpus = 2;
  static inline volatile unsigned here = 1;

  static unsigned cpu() noexcept { return here; }
  static void fence_cpus() noexcept {}
};

struct two_nodes : one_node {
  static constexpr kmem::zone zones[] = {{.node = 0}, {.node = 1}};

  static unsigned node() noexcept { return here; }
};

template <class Board>
constinit kmem::heap<Board> heap_on;

struct linux_cache {
  static inline kmem_cache* cache;
  static void* allocate(std::size_t) { return kmem_linux_cache_alloc(cache, GFP_KERNEL); }
  static void deallocate(void* p, std::size_t) { kmem_linux_cache_free(cache, p); }
  static void allocate_bulk(std::size_t, void** out, std::size_t n) {
    kmem_cache_alloc_bulk(cache, GFP_KERNEL, n, out);
  }
  static void deallocate_bulk(std::size_t, void** all, std::size_t n) { kmem_cache_free_bulk(cache, n, all); }
};

/// Runs no instruction, which leaves the cost of the loop.
struct nothing {
  static inline char byte;
  [[gnu::always_inline]] static void* allocate(std::size_t) { return &byte; }
  [[gnu::always_inline]] static void deallocate(void*, std::size_t) {}
};

/// A run-time size is hidden twice, so the free cannot reuse the allocation's size class.
template <class Allocator, bool ConstantSize>
[[gnu::noinline]] void pair_loop(std::size_t count) {
  std::size_t size = 64;
#pragma GCC unroll 1
  for (; count != 0; --count) {
    if (!ConstantSize) size = hidden(size);
    void* block = Allocator::allocate(size);
    asm volatile("" : : "r"(block) : "memory");
    if (!ConstantSize) size = hidden(size);
    Allocator::deallocate(block, size);
  }
}

template <class Allocator, bool ConstantSize>
std::size_t pairs(std::size_t) {
  constexpr std::size_t count = 100'000;
  pair_loop<Allocator, ConstantSize>(1'000);
  counted([] { pair_loop<Allocator, ConstantSize>(hidden(count)); });
  return 2 * count;
}

template <class Board, unsigned Zone>
std::size_t local_pairs(std::size_t scale) {
  constexpr std::size_t bytes = std::size_t{16} << 20;
  static const bench::address_space memory(bytes);
  if (!heap_on<Board>.add_region(memory.start(), bytes, Zone)) Board::fatal("the heap refused a region");
  return pairs<bench::templates<heap_on<Board>>, false>(scale);
}

/// Allocates 32 blocks and frees them. The count is known only at run time.
template <class Allocator, bool InBulk>
[[gnu::noinline]] void batch_loop(std::size_t rounds) {
  void* blocks[bench::bulk_blocks];
  for (; rounds != 0; --rounds) {
    const std::size_t size = 64, count = hidden(bench::bulk_blocks);
    if constexpr (InBulk) {
      Allocator::allocate_bulk(hidden(size), blocks, count);
    } else {
      for (std::size_t i = 0; i != count; ++i) blocks[i] = hidden(Allocator::allocate(hidden(size)));
    }
    asm volatile("" : : "r"(blocks) : "memory");
    if constexpr (InBulk) {
      Allocator::deallocate_bulk(hidden(size), blocks, count);
    } else {
      for (std::size_t i = 0; i != count; ++i) Allocator::deallocate(hidden(blocks[i]), hidden(size));
    }
  }
}

template <class Allocator, bool InBulk>
std::size_t batches(std::size_t) {
  constexpr std::size_t rounds = 1'000;
  objects::cache.emplace("objects");
  linux_cache::cache = kmem_linux_cache_create("objects", 64, 0, SLAB_PANIC, nullptr);
  batch_loop<Allocator, InBulk>(100);
  counted([] { batch_loop<Allocator, InBulk>(hidden(rounds)); });
  return rounds;
}

/// Frees `replaced` of the blocks, at random, and allocates them again, in new sizes, among the holes.
template <class Allocator>
std::size_t turn_over(std::size_t live, std::size_t replaced, std::uint32_t smallest, std::uint32_t largest) {
  std::mt19937 random(1);
  std::vector<bench::slot> slots(live);
  const auto draw = [&](std::size_t count) {
    std::vector<std::uint32_t> sizes(count);
    for (auto& size : sizes) size = smallest + static_cast<std::uint32_t>(random() % (largest - smallest + 1));
    return sizes;
  };
  for (auto slot = slots.begin(); const std::uint32_t size : draw(live)) *slot++ = {Allocator::allocate(size), size};
  std::ranges::shuffle(slots, random);

  const auto sizes = draw(replaced);
  counted([&] {
    for (std::size_t i = 0; i < sizes.size(); ++i) Allocator::deallocate(slots[i].block, slots[i].size);
    for (std::size_t i = 0; i < sizes.size(); ++i) slots[i].block = Allocator::allocate(sizes[i]);
  });
  return 2 * sizes.size();
}

std::size_t bare_turn_over(std::size_t regions, std::size_t live, std::uint32_t smallest, std::uint32_t largest) {
  bench::add_regions(bare_heap, std::size_t{2} << 30, regions);
  return turn_over<bare>(live, live / 2, smallest, largest);
}

/// Frees every other block, which leaves as many holes as there can be, and then the rest, each of which joins two.
std::size_t comb(std::size_t count, std::size_t size) {
  bench::add_regions(bare_heap, std::size_t{2} << 30);
  std::vector<void*> blocks(count);
  for (void*& block : blocks) block = bare::allocate(size);
  std::ranges::sort(blocks);
  counted([&] {
    for (const std::size_t first : {0U, 1U}) {
      for (std::size_t i = first; i < count; i += 2) bare::deallocate(blocks[i], size);
    }
  });
  return count;
}

}  // namespace

int main(int argc, char** argv) {
  const std::map<std::string, std::size_t (*)(std::size_t)> cases = {
      {"loop", pairs<nothing, false>},
      {"templates_run_time", pairs<templates, false>},
      {"templates_constant", pairs<templates, true>},
      {"direct_run_time", pairs<direct, false>},
      {"direct_constant", pairs<direct, true>},
      {"c_run_time", pairs<bench::c_functions, false>},
      {"linux_run_time", pairs<bench::linux_functions, false>},
      {"one_node", local_pairs<one_node, 0>},
      {"two_nodes", local_pairs<two_nodes, 1>},
      {"batch_loop", batches<nothing, false>},
      {"templates_singly", batches<templates, false>},
      {"templates_in_bulk", batches<templates, true>},
      {"objects_singly", batches<objects, false>},
      {"objects_in_bulk", batches<objects, true>},
      {"linux_singly", batches<linux_cache, false>},
      {"linux_in_bulk", batches<linux_cache, true>},
      // What the caches may hold has a ceiling, so only the heap grows here, and not the burst.
      {"cached", [](std::size_t scale) { return turn_over<templates>(100'000 * scale, 50'000, 16, 1'024); }},
      {"slabs", [](std::size_t scale) { return bare_turn_over(1, 20'000 * scale, 16, 1'024); }},
      {"runs", [](std::size_t scale) { return bare_turn_over(1, 1'000 * scale, 65'537, 196'608); }},
      {"regions", [](std::size_t scale) { return bare_turn_over(20 * scale, 10'000, 16, 262'144); }},
      {"page_comb", [](std::size_t scale) { return comb(10'000 * scale, bench::board::page_size); }},
      {"run_comb", [](std::size_t scale) { return comb(2'000 * scale, 18 * bench::board::page_size); }},
  };
  const auto chosen = argc > 1 ? cases.find(argv[1]) : cases.end();
  const std::size_t scale = argc > 2 ? std::strtoul(argv[2], nullptr, 10) : 1;
  if (chosen == cases.end() || scale < 1 || scale > 10) {
    std::fputs("usage: bench_instructions CASE [SCALE from 1 to 10]; see `bench/run instructions`\n", stderr);
    return 2;
  }
  std::printf("%zu\n", chosen->second(scale));
}
