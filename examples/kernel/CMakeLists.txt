if(NOT KMEM_UNITS_ONLY)
  add_test(NAME example.kernel COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/run)
  set_tests_properties(example.kernel PROPERTIES TIMEOUT 1200 PROCESSORS 2 COST 100)
endif()
