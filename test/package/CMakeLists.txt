if(KMEM_UNITS_ONLY)
  return()
endif()

foreach(form installed subdirectory fetched bare)
  add_test(NAME package.${form} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check ${form})
  set_tests_properties(package.${form} PROPERTIES COST 20)
endforeach()
