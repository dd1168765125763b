// bench_instructions CASE [SCALE]: runs one case inside `kmem_counted`, the only function that callgrind collects,
// and prints how many allocate-and-free pairs it made.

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

#include "harness/loops.hpp"
#include "subjects/c_functions.hpp"
#include "subjects/templates.hpp"

extern "C" void kmem_counted(const std::function<void()>& work) {
  work();
  asm volatile("");  // Not a tail call, which would leave the function before the work.
}

namespace {

using bench::hidden;

/// Through a pointer, or the compiler would call a copy with another name.
void counted(const std::function<void()>& work) { hidden(&kmem_counted)(work); }

struct board {
  static constexpr std::size_t page_size = 4096;
  static int disable_interrupts() noexcept { return 0; }
  static void restore_interrupts(int) noexcept {}
  [[noreturn]] static void fatal(const char* message) noexcept {
    std::fprintf(stderr, "%s\n", message);
    std::abort();
  }
};
constinit kmem::heap<board> board_heap;

using templates = bench::templates<kmem::hosted::default_heap>;

struct direct {
  [[gnu::always_inline]] static void* allocate(std::size_t size) {
    return kmem::hosted::default_heap.allocate(size, kmem::request{});
  }
  [[gnu::always_inline]] static void deallocate(void* block, std::size_t size) {
    kmem::hosted::default_heap.deallocate(block, size);
  }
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
  return count;
}

/// Frees a random half of the blocks and allocates them again, in new sizes. That is far more than the caches hold,
/// so the slabs and page runs do the work, among holes.
template <class Allocator>
std::size_t turn_over(std::size_t live, std::uint32_t smallest, std::uint32_t largest) {
  std::mt19937 random(1);
  std::vector<bench::slot> slots(live);
  const auto draw = [&](std::size_t count) {
    std::vector<std::uint32_t> sizes(count);
    for (auto& size : sizes) size = smallest + static_cast<std::uint32_t>(random() % (largest - smallest + 1));
    return sizes;
  };
  for (auto slot = slots.begin(); const std::uint32_t size : draw(live)) *slot++ = {Allocator::allocate(size), size};
  std::ranges::shuffle(slots, random);

  const auto sizes = draw(live / 2);
  counted([&] {
    for (std::size_t i = 0; i < sizes.size(); ++i) Allocator::deallocate(slots[i].block, slots[i].size);
    for (std::size_t i = 0; i < sizes.size(); ++i) slots[i].block = Allocator::allocate(sizes[i]);
  });
  return sizes.size();
}

/// The same memory and the same blocks at any scale, so that only the number of regions differs.
std::size_t regions(std::size_t scale) {
  constexpr std::size_t total = std::size_t{512} << 20;
  static char* const memory = static_cast<char*>(std::malloc(total));
  const std::size_t stride = total / (20 * scale);
  for (std::size_t i = 0; i < 20 * scale; ++i) {
    // The gap keeps neighbours from being merged.
    if (!board_heap.add_region(memory + i * stride, stride - 2 * board::page_size)) board::fatal("region refused");
  }
  return turn_over<bench::templates<board_heap>>(40'000, 16, 16'384);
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
      {"small_blocks", [](std::size_t scale) { return turn_over<templates>(100'000 * scale, 16, 1'024); }},
      {"large_blocks", [](std::size_t scale) { return turn_over<templates>(2'000 * scale, 8'193, 65'536); }},
      {"regions", regions},
  };
  const auto chosen = argc > 1 ? cases.find(argv[1]) : cases.end();
  const std::size_t scale = argc > 2 ? std::strtoul(argv[2], nullptr, 10) : 1;
  if (chosen == cases.end() || scale < 1 || scale > 10) {
    std::fputs("usage: bench_instructions CASE [SCALE from 1 to 10]; see `bench/run instructions`\n", stderr);
    return 2;
  }
  std::printf("%zu\n", chosen->second(scale));
}
