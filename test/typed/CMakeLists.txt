kmem_test(typed typed_test.cpp)

add_library(typed_freestanding OBJECT freestanding.cpp)
target_link_libraries(typed_freestanding PRIVATE kmem::kmem)
target_compile_options(typed_freestanding PRIVATE -ffreestanding -nostdinc++ -fno-exceptions -fno-rtti)

# The sanitizers bring an operator new of their own.
if(NOT KMEM_UNITS_ONLY)
  foreach(form heap allocators)
    add_executable(test_global_new_${form} global_new.cpp)
    target_include_directories(test_global_new_${form} PRIVATE ..)
    target_link_libraries(test_global_new_${form} PRIVATE kmem::kmem)
    target_compile_options(test_global_new_${form} PRIVATE -O2 -fno-exceptions -fno-rtti -fsized-deallocation)
    add_test(NAME global_new.${form} COMMAND test_global_new_${form})
  endforeach()
  target_compile_definitions(test_global_new_allocators PRIVATE WITH_ALLOCATORS)
endif()
