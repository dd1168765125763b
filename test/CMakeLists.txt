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

# Each folder with a CMakeLists.txt adds its own tests.
file(GLOB lists CONFIGURE_DEPENDS */CMakeLists.txt)
foreach(list IN LISTS lists)
  cmake_path(GET list PARENT_PATH folder)
  add_subdirectory(${folder})
endforeach()
