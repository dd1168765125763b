if(NOT KMEM_UNITS_ONLY)
  add_test(NAME example.linux COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/run)
  set_tests_properties(example.linux PROPERTIES TIMEOUT 1200 PROCESSORS 2 COST 100)
endif()
