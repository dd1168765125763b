// What the smallest user links: the three-function port, a region, and the illumos functions.
#include <kmem/c/illumos.hpp>

#include "ports.hpp"

constinit kmem::heap<minimal_port> heap;

KMEM_DEFINE_ILLUMOS_API(heap)

extern "C" bool add_memory(void* base, size_t bytes) { return heap.add_region(base, bytes); }
