kmem_find_or_fetch(doctest https://github.com/doctest/doctest.git v2.4.9)

add_library(kmem_test_main STATIC main.cpp)
target_include_directories(kmem_test_main PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_compile_definitions(kmem_test_main PUBLIC DOCTEST_CONFIG_SUPER_FAST_ASSERTS)
if(CMAKE_CXX_FLAGS MATCHES "-fsanitize=")
  target_compile_definitions(kmem_test_main PUBLIC KMEM_TEST_SANITIZED)
endif()
target_link_libraries(kmem_test_main PUBLIC doctest::doctest kmem::kmem)

# kmem_test(NAME SOURCE...): one doctest program, test_NAME, run as one CTest test.
function(kmem_test name)
  add_executable(test_${name} ${ARGN})
  target_link_libraries(test_${name} PRIVATE kmem_test_main)
  add_test(NAME ${name} COMMAND test_${name})
  set_tests_properties(${name} PROPERTIES TIMEOUT 900)
endfunction()

# Compiling the heap is most of a run's time. So a preset may name the only folders that it builds, and a lower level of
# optimisation for all that neither races nor is counted.
set(KMEM_TEST_FOLDERS "" CACHE STRING "The only folders of test/ to build")
set(KMEM_TEST_LEVEL "" CACHE STRING "An option such as -Og, for the tests that do not race")
set(racing explorer stress)
set(usual_flags ${CMAKE_CXX_FLAGS})

# kmem_optimise(SOURCE): builds it as a user's code would be, since what it tests depends on the optimiser.
function(kmem_optimise source)
  if(KMEM_TEST_LEVEL AND NOT CMAKE_CXX_FLAGS MATCHES "-fsanitize=")
    set_source_files_properties(${source} PROPERTIES COMPILE_OPTIONS -O2)
  endif()
endfunction()

# The tests only run these. Instructions are counted in the illumos and Linux libraries, which keep their level.
set(only_run ${kmem_libraries} bench_checked bench_containers bench_example bench_kmem bench_policies bench_sources)
file(GLOB examples RELATIVE ${PROJECT_SOURCE_DIR}/examples ${PROJECT_SOURCE_DIR}/examples/*)
list(TRANSFORM examples PREPEND example_)
list(FILTER only_run EXCLUDE REGEX "^kmem_(illumos|linux)$")
foreach(target IN LISTS only_run examples)
  if(TARGET ${target})
    target_compile_options(${target} PRIVATE ${KMEM_TEST_LEVEL})
  endif()
endforeach()

# Each folder with a CMakeLists.txt adds its own tests.
file(GLOB lists CONFIGURE_DEPENDS */CMakeLists.txt)
foreach(list IN LISTS lists)
  cmake_path(GET list PARENT_PATH folder)
  cmake_path(GET folder FILENAME name)
  set(CMAKE_CXX_FLAGS "${usual_flags}")
  if(NOT name IN_LIST racing)
    string(APPEND CMAKE_CXX_FLAGS " ${KMEM_TEST_LEVEL}")
  endif()
  if(NOT KMEM_TEST_FOLDERS OR name IN_LIST KMEM_TEST_FOLDERS)
    add_subdirectory(${folder})
  endif()
endforeach()
