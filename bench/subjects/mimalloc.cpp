#include <mimalloc.h>

#include "subjects/peer.hpp"

/// Through its own names, since not every build replaces malloc.
struct mimalloc {
  static void* allocate(std::size_t size) { return mi_malloc(size); }
  static void* allocate_zeroed(std::size_t size) { return mi_zalloc(size); }
  static void deallocate(void* block, std::size_t size) { mi_free_size(block, size); }

  struct self_aligned {
    static void* allocate(std::size_t size) { return mi_malloc_aligned(size, size); }
    static void deallocate(void* block, std::size_t) { mi_free(block); }
  };

  /// The number has gained digits: 209 is 2.0.9, and 30401 is 3.4.1.
  static std::string version() {
    const int number = mi_version(), patches = number < 1'000 ? 10 : 100, minors = number < 10'000 ? 10 : 100;
    return std::to_string(number / patches / minors) + "." + std::to_string(number / patches % minors) + "." +
           std::to_string(number % patches);
  }

  static bool owns(const void* block) { return mi_is_in_heap_region(block); }
};

int main(int argc, char** argv) { return bench::run_peer<mimalloc>("mimalloc", argc, argv); }
