// Adds a policy and an allocator of your own to the benchmarks: `bench/run sweep --with example`.

#include <kmem/hosted.hpp>
#include <kmem/kmem.hpp>
#include <new>

#include "harness/harness.hpp"

// Any combination, with shipped policies or your own.
using sectors =
    kmem::allocator<kmem::no_sleep, kmem::zeroed, kmem::aligned<512>, kmem::slab_source<kmem::hosted::default_heap>>;

// Anything else with these two functions.
struct new_delete {
  void* allocate(std::size_t size) { return ::operator new(size); }
  void deallocate(void* block, std::size_t) { ::operator delete(block); }
};

int main(int argc, char** argv) {
  bench::add<sectors, /*Zeroes=*/true>("sectors");
  bench::add<new_delete>("new_delete");
  return bench::run(argc, argv);
}
