kmem_test(pressure sleep_test.cpp interrupt_test.cpp object_cache_test.cpp bystander_test.cpp hold_test.cpp)
kmem_optimise(interrupt_test.cpp)
