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
# optimisation for those whose tests do not race.
set(KMEM_TEST_FOLDERS "" CACHE STRING "The only folders of test/ to build")
set(KMEM_TEST_LEVEL "" CACHE STRING "An option such as -O1, for the tests that do not race")
set(racing bench explorer hosted pressure stress)
set(usual_flags ${CMAKE_CXX_FLAGS})
foreach(library IN LISTS kmem_libraries)
  if(library MATCHES "checked|netbsd|unixware|openzfs")
    target_compile_options(${library} PRIVATE ${KMEM_TEST_LEVEL})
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
