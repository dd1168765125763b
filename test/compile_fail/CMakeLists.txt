if(KMEM_UNITS_ONLY)
  return()
endif()

foreach(compiler g++ clang++-19)
  add_test(NAME compile_fail.${compiler} COMMAND python3 ${CMAKE_CURRENT_SOURCE_DIR}/check.py ${compiler})
endforeach()
