if(KMEM_UNITS_ONLY)
  return()
endif()

add_test(NAME docs.samples COMMAND python3 ${CMAKE_CURRENT_SOURCE_DIR}/samples.py)
add_test(NAME docs.checker COMMAND python3 -B ${CMAKE_CURRENT_SOURCE_DIR}/samples_test.py)
