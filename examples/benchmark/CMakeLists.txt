if(KMEM_BENCHMARKS)
  kmem_benchmark(example main.cpp)
endif()
