kmem_example(illumos_driver driver.c)
target_link_libraries(example_illumos_driver PRIVATE kmem::illumos)
