if(NOT TARGET kmem_trace_reader)
  return()
endif()

find_package(LibLZMA REQUIRED)
find_package(ZLIB REQUIRED)
kmem_test(trace_reader checked_replay_test.cpp formats_test.cpp input_test.cpp)
target_link_libraries(test_trace_reader PRIVATE kmem_trace_reader LibLZMA::LibLZMA ZLIB::ZLIB)
target_compile_definitions(test_trace_reader PRIVATE KMEM_SAMPLES="${CMAKE_CURRENT_SOURCE_DIR}/samples")

# test/bench/fuzz builds this with libFuzzer. Here it only has to compile.
add_library(fuzz_reader OBJECT fuzz_reader.cpp)
target_link_libraries(fuzz_reader PRIVATE kmem_trace_reader)
