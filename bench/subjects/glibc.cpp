#include "subjects/glibc.hpp"

#include <gnu/libc-version.h>
#include <malloc.h>

#include "subjects/peer.hpp"

struct glibc_peer : bench::glibc {
  struct self_aligned : bench::glibc {
    static void* allocate(std::size_t size) { return std::aligned_alloc(size, size); }
  };

  static std::string version() { return gnu_get_libc_version(); }
  static std::size_t bytes_served() { return mallinfo2().uordblks; }
};

int main(int argc, char** argv) { return bench::run_peer<glibc_peer>("glibc", argc, argv); }
