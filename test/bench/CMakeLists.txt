if(NOT KMEM_UNITS_ONLY)
  add_test(NAME bench.guest_kernel COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/guest_kernel)
endif()

# The reader parses other people's files, so AddressSanitizer sees it even where nothing else needs it.
if(NOT TARGET kmem_trace_reader AND CMAKE_CXX_FLAGS MATCHES "-fsanitize=[a-z,]*address")
  add_subdirectory(${PROJECT_SOURCE_DIR}/bench/trace trace)
endif()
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

if(NOT KMEM_BENCHMARKS OR KMEM_UNITS_ONLY)
  return()
endif()

kmem_test(lanes lanes_test.cpp)
target_link_libraries(test_lanes PRIVATE kmem_bench kmem_trace_reader)

function(kmem_has_matplotlib result python)
  execute_process(COMMAND ${python} -c "import matplotlib" RESULT_VARIABLE status OUTPUT_QUIET ERROR_QUIET)
  if(NOT status EQUAL 0)
    set(${result} FALSE PARENT_SCOPE)
  endif()
endfunction()
find_program(KMEM_BENCH_PYTHON python3 VALIDATOR kmem_has_matplotlib)
if(NOT KMEM_BENCH_PYTHON)
  message(STATUS "The tests of bench/run are left out: they need Python with matplotlib")
  return()
endif()

if(KMEM_EXAMPLES)
  add_test(NAME bench.smoke COMMAND ${KMEM_BENCH_PYTHON} ${CMAKE_CURRENT_SOURCE_DIR}/smoke_test.py ${PROJECT_BINARY_DIR})
endif()

# Counts are exact, so unlike times they are held to their limits.
function(kmem_count_test name)
  add_test(NAME bench.${name} COMMAND ${KMEM_BENCH_PYTHON} -B -m driver ${ARGN} --check --build-dir ${PROJECT_BINARY_DIR}
           WORKING_DIRECTORY ${PROJECT_SOURCE_DIR}/bench)
endfunction()

kmem_count_test(locks locks)
kmem_count_test(region replay --workload region)
find_program(KMEM_VALGRIND valgrind)
if(NOT KMEM_VALGRIND)
  message(STATUS "The instruction counts are left out: they need Valgrind")
  return()
endif()
kmem_count_test(growth instructions --workload growth)
if(TARGET bench_pauses)
  kmem_count_test(pauses pauses)
  set_tests_properties(bench.pauses PROPERTIES COST 30)
endif()
if(CMAKE_SYSTEM_PROCESSOR STREQUAL "x86_64")
  kmem_count_test(fast_path instructions --workload fast_path)
  kmem_count_test(bulk instructions --workload bulk)
endif()
