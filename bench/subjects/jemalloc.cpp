#include <jemalloc/jemalloc.h>

#include "subjects/peer.hpp"

struct jemalloc {
  static void* allocate(std::size_t size) { return malloc(size); }
  static void* allocate_zeroed(std::size_t size) { return calloc(1, size); }
  static void deallocate(void* block, std::size_t size) { sdallocx(block, size, 0); }

  struct self_aligned {
    static void* allocate(std::size_t size) { return aligned_alloc(size, size); }
    static void deallocate(void* block, std::size_t size) { sdallocx(block, size, MALLOCX_ALIGN(size)); }
  };

  template <class T>
  static T setting(const char* name) {
    T value{};
    std::size_t size = sizeof value;
    mallctl(name, &value, &size, nullptr, 0);
    return value;
  }

  static std::string version() {
    const std::string text = setting<const char*>("version");
    return text.substr(0, text.find('-'));
  }

  static std::size_t bytes_served() { return setting<std::uint64_t>("thread.allocated"); }
};

int main(int argc, char** argv) { return bench::run_peer<jemalloc>("jemalloc", argc, argv); }
