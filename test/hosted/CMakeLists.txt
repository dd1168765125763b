kmem_test(hosted hosted_test.cpp)
kmem_optimise(hosted_test.cpp)

if(NOT KMEM_UNITS_ONLY)
  kmem_test(process process_test.cpp resident_test.cpp)

  add_library(unloaded MODULE unloaded.cpp)
  target_link_libraries(unloaded PRIVATE kmem::kmem)
  target_compile_options(unloaded PRIVATE -O0 -fvisibility=hidden)
  add_executable(unloader unloader.c)
  target_link_libraries(unloader PRIVATE kmem::kmem ${CMAKE_DL_LIBS})
  add_test(NAME hosted.unload COMMAND unloader $<TARGET_FILE:unloaded>)
endif()
