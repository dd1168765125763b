kmem_test(adapters adapters_test.cpp)

if(NOT KMEM_UNITS_ONLY)
  add_executable(test_no_exceptions no_exceptions.cpp)
  target_link_libraries(test_no_exceptions PRIVATE kmem::kmem)
  target_compile_options(test_no_exceptions PRIVATE -fno-exceptions -fno-rtti)
  foreach(adapter std_allocator memory_resource)
    add_test(NAME no_exceptions.${adapter} COMMAND test_no_exceptions ${adapter})
    set_tests_properties(no_exceptions.${adapter} PROPERTIES
                         PASS_REGULAR_EXPRESSION "^kmem: ${adapter}::allocate\\(7\\): out of memory")
  endforeach()
endif()
