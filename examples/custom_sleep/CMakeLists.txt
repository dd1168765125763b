kmem_example(custom_sleep main.cpp)
