# The trace reader, which the examples share, and the benchmarks.
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})

add_subdirectory(trace)

add_library(kmem_bench_c STATIC subjects/c_definitions.cpp)
target_include_directories(kmem_bench_c PUBLIC . ${PROJECT_SOURCE_DIR}/include/kmem/compat/illumos)
target_link_libraries(kmem_bench_c PUBLIC kmem::kmem)
set_target_properties(kmem_bench_c PROPERTIES INTERPROCEDURAL_OPTIMIZATION OFF)
