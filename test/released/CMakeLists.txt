# Each folder freezes what one release added to the interface.
if(KMEM_UNITS_ONLY)
  return()
endif()

# The files cannot be edited, so neither a new warning nor a new lint rule may fail them.
set(CMAKE_EXPORT_COMPILE_COMMANDS OFF)
add_compile_options(-O0 -Wno-error)

file(GLOB lists CONFIGURE_DEPENDS */CMakeLists.txt)
foreach(list IN LISTS lists)
  cmake_path(GET list PARENT_PATH folder)
  add_subdirectory(${folder})
endforeach()

add_test(NAME released.unchanged COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/unchanged)
