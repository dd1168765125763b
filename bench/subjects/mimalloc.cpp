#include <mimalloc.h>

#include "subjects/peer.hpp"

struct mimalloc {
  static void* allocate(std::size_t size) { return mi_malloc(size); }
  static void* allocate_zeroed(std::size_t size) { return mi_zalloc(size); }
  static void deallocate(void* block, std::size_t size) { mi_free_size(block, size); }
};

int main(int argc, char** argv) { return bench::run_peer<mimalloc>("mimalloc", argc, argv); }
