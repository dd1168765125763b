# The trace reader, which the examples share, and the benchmarks.
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})

add_subdirectory(trace)

add_library(kmem_bench_c STATIC subjects/c_definitions.cpp)
target_include_directories(kmem_bench_c PUBLIC . ${PROJECT_SOURCE_DIR}/include/kmem/compat/illumos)
target_link_libraries(kmem_bench_c PUBLIC kmem::kmem)
set_target_properties(kmem_bench_c PROPERTIES INTERPROCEDURAL_OPTIMIZATION OFF)

if(NOT KMEM_BENCHMARKS)
  return()
endif()

set(BENCHMARK_ENABLE_TESTING OFF)
set(BENCHMARK_ENABLE_INSTALL OFF)
kmem_find_or_fetch(benchmark https://github.com/google/benchmark.git v1.7.1)

set(events ${CMAKE_CURRENT_BINARY_DIR}/shipped.events)
set(traces ${CMAKE_CURRENT_SOURCE_DIR}/traces/files.trace.xz ${CMAKE_CURRENT_SOURCE_DIR}/traces/net.trace.xz)
add_custom_command(OUTPUT ${events} COMMAND kmem_trace --image ${events} ${traces} DEPENDS kmem_trace ${traces})
add_custom_target(kmem_bench_events DEPENDS ${events})

add_library(kmem_bench STATIC harness/footprint.cpp harness/harness.cpp harness/inputs.cpp harness/lanes.cpp
                              harness/latency.cpp harness/memory.cpp harness/over_time.cpp harness/replay.cpp
                              harness/throughput.cpp harness/trial.cpp)
target_include_directories(kmem_bench PUBLIC .)
target_link_libraries(kmem_bench PUBLIC benchmark::benchmark kmem::kmem)
set_source_files_properties(harness/harness.cpp PROPERTIES COMPILE_DEFINITIONS KMEM_DEFAULT_EVENTS="${events}")
# Spares a shared library's functions a jump on every call.
target_compile_options(kmem_bench PUBLIC -fno-plt)
add_dependencies(kmem_bench kmem_bench_events)

# kmem_benchmark(NAME SOURCE [LIBRARY...]): the program bench_NAME, which `bench/run --with NAME` adds to a run.
function(kmem_benchmark name source)
  add_executable(bench_${name} ${source})
  target_link_libraries(bench_${name} PRIVATE ${ARGN} kmem_bench)
  set_target_properties(bench_${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bench)
endfunction()

set(KMEM_PEERS_PREFIX "" CACHE PATH "A prefix whose peers are taken before the system's")
set(KMEM_AGAINST_INCLUDE "" CACHE PATH "Another version's include folder, for bench_against")

add_custom_target(bench_peers)
function(kmem_peer name header library)
  if(KMEM_PEERS_PREFIX AND EXISTS ${KMEM_PEERS_PREFIX}/include/${header})
    set(KMEM_${name}_INCLUDE ${KMEM_PEERS_PREFIX}/include)
    set(KMEM_${name}_LIBRARY ${KMEM_PEERS_PREFIX}/lib/lib${library}.so)
  else()
    find_path(KMEM_${name}_INCLUDE ${header})
    find_library(KMEM_${name}_LIBRARY ${library})
  endif()
  if(NOT KMEM_${name}_INCLUDE OR NOT KMEM_${name}_LIBRARY)
    message(STATUS "${name} was not found, so the benchmarks leave it out")
    return()
  endif()
  kmem_benchmark(${name} subjects/${name}.cpp ${KMEM_${name}_LIBRARY})
  target_include_directories(bench_${name} SYSTEM PRIVATE ${KMEM_${name}_INCLUDE})
  add_dependencies(bench_peers bench_${name})
endfunction()

kmem_peer(glibc gnu/libc-version.h c)
kmem_peer(jemalloc jemalloc/jemalloc.h jemalloc)
kmem_peer(tcmalloc gperftools/tcmalloc.h tcmalloc_minimal)
kmem_peer(mimalloc mimalloc.h mimalloc)

kmem_benchmark(kmem subjects/kmem.cpp kmem_bench_c)
if(KMEM_AGAINST_INCLUDE)
  kmem_benchmark(against subjects/against.cpp)
  target_include_directories(bench_against BEFORE PRIVATE ${KMEM_AGAINST_INCLUDE})
endif()
kmem_benchmark(checked subjects/checked.cpp)
kmem_benchmark(containers subjects/containers.cpp)
kmem_benchmark(sources subjects/sources.cpp)
kmem_benchmark(policies subjects/policies.cpp)
kmem_benchmark(all_policies subjects/policies.cpp)
target_compile_definitions(bench_all_policies PRIVATE KMEM_ALL_POLICIES)
set_target_properties(bench_all_policies PROPERTIES EXCLUDE_FROM_ALL ON EXPORT_COMPILE_COMMANDS OFF)

add_executable(bench_instructions counts/instructions.cpp)
target_link_libraries(bench_instructions PRIVATE kmem_bench_c)
# The same counts in every type of build.
target_compile_options(bench_instructions PRIVATE -O2)

kmem_benchmark(locks counts/locks.cpp)
kmem_benchmark(region counts/region.cpp)

find_path(KMEM_CALLGRIND_INCLUDE valgrind/callgrind.h)
if(KMEM_CALLGRIND_INCLUDE)
  add_executable(bench_pauses counts/pauses.cpp)
  target_include_directories(bench_pauses PRIVATE .)
  target_include_directories(bench_pauses SYSTEM PRIVATE ${KMEM_CALLGRIND_INCLUDE})
  target_link_libraries(bench_pauses PRIVATE kmem::kmem)
  target_compile_options(bench_pauses PRIVATE -O2)
  # Or the first call of memset would count the dynamic linker's work.
  target_link_options(bench_pauses PRIVATE LINKER:-z,now)
endif()
