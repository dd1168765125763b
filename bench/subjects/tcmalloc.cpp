#include <gperftools/tcmalloc.h>

#include "subjects/peer.hpp"

struct tcmalloc {
  static void* allocate(std::size_t size) { return tc_malloc(size); }
  static void* allocate_zeroed(std::size_t size) { return tc_calloc(1, size); }
  static void deallocate(void* block, std::size_t size) { tc_free_sized(block, size); }
};

int main(int argc, char** argv) { return bench::run_peer<tcmalloc>("tcmalloc", argc, argv); }
