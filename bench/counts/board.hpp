#pragma once

#include <sys/mman.h>

#include <cstdint>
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

/// Memory of which only what is written becomes resident.
class address_space {
 public:
  explicit address_space(std::size_t bytes, std::size_t alignment = std::size_t{2} << 20)
      : size_(bytes + alignment),
        alignment_(alignment),
        mapping_(mmap(nullptr, size_, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0)) {
    if (mapping_ == MAP_FAILED) board::fatal("cannot map the heap's memory");
  }
  address_space(const address_space&) = delete;
  address_space& operator=(const address_space&) = delete;
  ~address_space() { munmap(mapping_, size_); }

  char* start() const {
    return static_cast<char*>(mapping_) + -reinterpret_cast<std::uintptr_t>(mapping_) % alignment_;
  }

 private:
  std::size_t size_, alignment_;
  void* mapping_;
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
