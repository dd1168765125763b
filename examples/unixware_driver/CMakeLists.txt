kmem_example(unixware_driver driver.c)
target_link_libraries(example_unixware_driver PRIVATE kmem::unixware)
