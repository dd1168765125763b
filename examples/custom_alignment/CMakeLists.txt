kmem_example(custom_alignment main.cpp)
