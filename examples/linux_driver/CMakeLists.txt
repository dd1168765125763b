kmem_example(linux_driver driver.c)
target_link_libraries(example_linux_driver PRIVATE kmem::linux)
