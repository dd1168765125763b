kmem_test(adapters adapters_test.cpp)
