#include <jemalloc/jemalloc.h>

#include "subjects/peer.hpp"

struct jemalloc {
  static void* allocate(std::size_t size) { return malloc(size); }
  static void* allocate_zeroed(std::size_t size) { return calloc(1, size); }
  static void deallocate(void* block, std::size_t size) { sdallocx(block, size, 0); }
};

int main(int argc, char** argv) { return bench::run_peer<jemalloc>("jemalloc", argc, argv); }
