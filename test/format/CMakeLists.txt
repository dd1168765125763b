kmem_test(format format_test.cpp)

# test/format/fuzz builds this with libFuzzer. Here it only has to compile.
add_library(fuzz_format OBJECT fuzz_format.cpp)
target_link_libraries(fuzz_format PRIVATE kmem::kmem)

if(NOT KMEM_UNITS_ONLY)
  add_test(NAME format.fuzz COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/fuzz 5)
endif()
