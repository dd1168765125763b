kmem_test(memory host_test.cpp)

# One thread plays every CPU, and the figures are those of a 64-bit heap.
if(NOT KMEM_UNITS_ONLY)
  target_sources(test_memory PRIVATE caches_test.cpp)
endif()
