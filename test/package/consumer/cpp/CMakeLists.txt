enable_language(CXX)

add_executable(use_cpp main.cpp)
target_link_libraries(use_cpp PRIVATE kmem::kmem)
set_target_properties(use_cpp PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
