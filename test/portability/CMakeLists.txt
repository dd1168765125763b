kmem_test(conformance conformance_test.cpp)
# The long tests start first, or one of them would run alone at the end.
set_tests_properties(conformance PROPERTIES COST 20)

if(NOT KMEM_UNITS_ONLY)
  foreach(check headers freestanding size)
    add_test(NAME portability.${check} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check.py ${check})
    set_tests_properties(portability.${check} PROPERTIES TIMEOUT 1200 COST 50)
  endforeach()
endif()
