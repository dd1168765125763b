kmem_example(netbsd_driver driver.c)
target_link_libraries(example_netbsd_driver PRIVATE kmem::netbsd)
