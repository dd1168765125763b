kmem_test(hosted hosted_test.cpp)
