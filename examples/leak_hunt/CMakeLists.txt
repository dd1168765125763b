kmem_example(leak_hunt main.cpp)
target_compile_options(example_leak_hunt PRIVATE -g1)
