#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "common/board.hpp"

namespace test {

inline bool is_aligned(const void* p, size_t alignment) { return reinterpret_cast<uintptr_t>(p) % alignment == 0; }

inline bool holds_only(const void* p, size_t size, unsigned char value) {
  const auto* bytes = static_cast<const unsigned char*>(p);
  return size == 0 || (bytes[0] == value && __builtin_memcmp(bytes, bytes + 1, size - 1) == 0);
}

/// Blocks of one size, as many as a heap gives.
template <class Heap>
class hoard {
 public:
  hoard(Heap& heap, size_t size, const kmem::request& terms = no_sleep, size_t most = SIZE_MAX)
      : heap_(heap), size_(size) {
    for (void* p = nullptr; blocks.size() < most && (p = heap.allocate(size, terms)) != nullptr;) blocks.push_back(p);
  }
  hoard(const hoard&) = delete;
  ~hoard() { free_all(); }

  size_t bytes() const { return blocks.size() * size_; }

  void free_one() {
    heap_.deallocate(blocks.back(), size_);
    blocks.pop_back();
  }

  void free_all() {
    while (!blocks.empty()) free_one();
  }

  std::vector<void*> blocks;

 private:
  Heap& heap_;
  size_t size_;
};

}  // namespace test
