kmem_example(replay main.cpp ${PROJECT_SOURCE_DIR}/bench/harness/memory.cpp)
target_link_libraries(example_replay PRIVATE kmem_trace_reader kmem_bench_c)
