#include <gperftools/malloc_extension_c.h>
#include <gperftools/tcmalloc.h>

#include "subjects/peer.hpp"

struct tcmalloc {
  static void* allocate(std::size_t size) { return tc_malloc(size); }
  static void* allocate_zeroed(std::size_t size) { return tc_calloc(1, size); }
  static void deallocate(void* block, std::size_t size) { tc_free_sized(block, size); }

  struct self_aligned {
    static void* allocate(std::size_t size) { return tc_memalign(size, size); }
    static void deallocate(void* block, std::size_t) { tc_free(block); }
  };

  static std::string version() {
    const std::string text = tc_version(nullptr, nullptr, nullptr);
    return text.substr(text.rfind(' ') + 1);
  }

  static std::size_t bytes_served() {
    std::size_t bytes = 0;
    MallocExtension_GetNumericProperty("generic.current_allocated_bytes", &bytes);
    return bytes;
  }
};

int main(int argc, char** argv) { return bench::run_peer<tcmalloc>("tcmalloc", argc, argv); }
