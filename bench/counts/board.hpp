#pragma once

#include <sys/mman.h>

#include <cstdio>
#include <cstdlib>

namespace bench {

/// The least that a port supplies. There are no interrupts to mask.
struct board {
  static constexpr std::size_t page_size = 4096;

  static int disable_interrupts() noexcept { return 0; }
  static void restore_interrupts(int) noexcept {}

  [[noreturn]] static void fatal(const char* message) noexcept {
    std::fprintf(stderr, "%s\n", message);
    std::abort();
  }
};

/// Gives the heap `bytes` in `count` regions, with gaps so that they stay apart. No block in them is ever written, so
/// only the heap's descriptors become resident.
void add_regions(auto& heap, std::size_t bytes, std::size_t count = 1) {
  void* const memory = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (memory == MAP_FAILED) board::fatal("cannot map the heap's memory");
  const std::size_t stride = bytes / count;
  for (std::size_t i = 0; i < count; ++i) {
    if (!heap.add_region(static_cast<char*>(memory) + i * stride, stride - 2 * board::page_size)) {
      board::fatal("the heap refused a region");
    }
  }
}

}  // namespace bench
