// The three-function port, and heaps over it.
#pragma once

#include <sys/mman.h>

#include <cstdio>
#include <cstdlib>
#include <kmem/kmem.hpp>
#include <memory>

namespace test {

template <size_t PageSize = 4096>
struct board {
  static constexpr size_t page_size = PageSize;
  static inline int masked = 0;

  static int disable_interrupts() noexcept { return masked++; }
  static void restore_interrupts(int state) noexcept { masked = state; }

  [[noreturn]] static void fatal(const char* message) noexcept {
    std::fprintf(stderr, "%s\n", message);
    std::abort();
  }
};

inline constexpr size_t KiB = 1024, MiB = 1024 * KiB;
inline constexpr kmem::request no_sleep{.up_to = kmem::effort::flush, .may_fail = true};

/// Page-aligned memory for a region.
class arena {
 public:
  explicit arena(size_t size)
      : size_(size), data_(mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)) {
    if (data_ == MAP_FAILED) std::abort();
  }
  arena(const arena&) = delete;
  ~arena() { munmap(data_, size_); }

  char* data() const { return static_cast<char*>(data_); }
  size_t size() const { return size_; }

 private:
  size_t size_;
  void* data_;
};

/// Makes `Heap` a fresh heap of one region, for a scope.
template <auto& Heap>
class fresh {
 public:
  explicit fresh(size_t bytes) : memory_(bytes) {
    std::construct_at(&Heap);
    if (!Heap.add_region(memory_.data(), bytes)) std::abort();
  }

 private:
  arena memory_;
};

}  // namespace test
