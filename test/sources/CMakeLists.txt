kmem_test(sources allocator_test.cpp arena_test.cpp quota_test.cpp)

if(TARGET kmem_trace_reader)
  target_sources(test_sources PRIVATE recording_test.cpp)
  target_link_libraries(test_sources PRIVATE kmem_trace_reader)
endif()

add_library(sources_freestanding OBJECT freestanding.cpp)
target_link_libraries(sources_freestanding PRIVATE kmem::kmem)
target_compile_options(sources_freestanding PRIVATE -ffreestanding -nostdinc++ -fno-exceptions -fno-rtti -O0)
