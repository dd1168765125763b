kmem_test(conformance conformance_test.cpp)

if(NOT KMEM_UNITS_ONLY)
  foreach(check headers freestanding size)
    add_test(NAME portability.${check} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check.py ${check})
    set_tests_properties(portability.${check} PROPERTIES TIMEOUT 1200)
  endforeach()
endif()
