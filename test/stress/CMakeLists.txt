kmem_test(stress stress_test.cpp)
