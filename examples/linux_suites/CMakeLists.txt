if(NOT KMEM_UNITS_ONLY AND TARGET kmem_linux)
  add_test(NAME example.linux_suites COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/run --libraries ${PROJECT_BINARY_DIR} xarray)
  set_tests_properties(example.linux_suites PROPERTIES TIMEOUT 1200)
endif()
