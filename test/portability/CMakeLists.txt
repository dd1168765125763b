kmem_test(conformance conformance_test.cpp)

if(NOT KMEM_UNITS_ONLY)
  foreach(check headers freestanding size)
    add_test(NAME portability.${check} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check.py ${check})
    set_tests_properties(portability.${check} PROPERTIES TIMEOUT 1200)
  endforeach()

  # Those that depend most on the word size, and on the instruction set. `cross ARCHITECTURE` runs them all.
  set(on_i686 core pressure hosted check sources)
  set(on_aarch64 hosted pressure stress)
  foreach(architecture i686 aarch64)
    add_test(NAME portability.${architecture}
             COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/cross ${architecture} ${on_${architecture}})
    set_tests_properties(portability.${architecture} PROPERTIES TIMEOUT 2400 PROCESSORS 2)
  endforeach()
endif()
