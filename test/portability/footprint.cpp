// What the smallest user links: the three-function port, a region, and the illumos functions.
#include <kmem/c/illumos.hpp>

#include "ports.hpp"

#ifndef OPTIONS
#define OPTIONS default_options
#endif

constinit kmem::heap<minimal_port, kmem::OPTIONS> heap;

KMEM_DEFINE_ILLUMOS_API(heap)

extern "C" bool add_memory(void* base, size_t bytes) { return heap.add_region(base, bytes); }
