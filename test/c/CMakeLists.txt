set(compat ${PROJECT_SOURCE_DIR}/include/kmem/compat)
set(dialects illumos linux netbsd openzfs unixware)

# Each dialect's tests and its C caller see only that dialect's headers.
set(illumos_extra umem_test.cpp cache_test.cpp)
set(linux_extra linux_cache_test.cpp linux_pages_test.cpp linux_pool_test.cpp)
foreach(dialect IN LISTS dialects)
  add_library(c_${dialect}_tests OBJECT ${dialect}_test.cpp ${dialect}_caller.c ${${dialect}_extra})
  target_include_directories(c_${dialect}_tests PRIVATE ${compat}/${dialect})
  target_link_libraries(c_${dialect}_tests PRIVATE kmem_test_main)
  target_compile_options(c_${dialect}_tests PRIVATE -O0)  # none of the library's code is in them
  list(APPEND tests c_${dialect}_tests)
endforeach()

# The same tests on each heap of rig_heap.hpp. The first two have the shipped libraries, where OpenZFS's holds illumos's.
kmem_test(c.default rig.cpp)
kmem_test(c.checked rig.cpp checked_test.cpp)
kmem_test(c.sized rig.cpp rig_netbsd.cpp rig_unixware.cpp)
foreach(dialect linux netbsd openzfs unixware)
  target_link_libraries(test_c.default PRIVATE $<LINK_ONLY:kmem::${dialect}>)
  target_link_libraries(test_c.checked PRIVATE $<LINK_ONLY:kmem::${dialect}_checked>)
endforeach()
foreach(heap default checked sized)
  target_link_libraries(test_c.${heap} PRIVATE ${tests})
  target_compile_definitions(test_c.${heap} PRIVATE RIG_HEAP_${heap})
endforeach()
set_target_properties(test_c.default test_c.checked PROPERTIES EXPORT_COMPILE_COMMANDS OFF)

kmem_test(c.machine machine_cache_test.cpp machine_illumos_test.cpp machine_linux_test.cpp machine_unixware_test.cpp)

if(NOT KMEM_UNITS_ONLY)
  add_test(NAME c.linking COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/linking ${CMAKE_C_COMPILER} ${CMAKE_CXX_COMPILER})
endif()
