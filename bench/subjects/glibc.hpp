#pragma once

#include <cstdlib>

namespace bench {

struct glibc {
  static void* allocate(std::size_t size) { return std::malloc(size); }
  static void* allocate_zeroed(std::size_t size) { return std::calloc(1, size); }
  static void deallocate(void* block, std::size_t) { std::free(block); }
};

}  // namespace bench
