kmem_test(core page_test.cpp small_test.cpp heap_test.cpp backing_test.cpp allocator_test.cpp placement_test.cpp)
kmem_optimise(backing_test.cpp)  # measures the stack
