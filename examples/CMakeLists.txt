# kmem_example(NAME SOURCE...): the program that `examples/run NAME` runs. The tests run it too.
function(kmem_example name)
  add_executable(example_${name} ${ARGN})
  target_link_libraries(example_${name} PRIVATE kmem::kmem)
  set_target_properties(example_${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/examples)
  add_test(NAME example.${name} COMMAND example_${name})
endfunction()

file(GLOB lists CONFIGURE_DEPENDS */CMakeLists.txt)
foreach(list IN LISTS lists)
  cmake_path(GET list PARENT_PATH folder)
  add_subdirectory(${folder})
endforeach()
