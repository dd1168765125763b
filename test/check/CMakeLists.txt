kmem_test(check hardened_test.cpp misuse_test.cpp report_test.cpp)
target_compile_options(test_check PRIVATE -g1)

# The real tools, on a program that does one wrong thing.
if(NOT KMEM_UNITS_ONLY)
  foreach(tool asan memcheck)
    add_executable(victim_${tool} victim.cpp)
    target_link_libraries(victim_${tool} PRIVATE kmem::kmem)
    target_compile_options(victim_${tool} PRIVATE -O0 -g1)
    add_test(NAME check.${tool} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/tools ${tool} $<TARGET_FILE:victim_${tool}>)
  endforeach()
  target_compile_options(victim_asan PRIVATE -fsanitize=address)
  target_link_options(victim_asan PRIVATE -fsanitize=address)
endif()
