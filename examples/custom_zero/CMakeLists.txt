kmem_example(custom_zero main.cpp)
