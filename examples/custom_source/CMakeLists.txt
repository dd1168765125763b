kmem_example(custom_source main.cpp)
