# The targets that a consumer links. Sets kmem_dialects to the names of the C dialects, and kmem_libraries to their targets.

# Only the flag is passed on: Threads::Threads would be unknown outside this folder.
find_package(Threads QUIET)

add_library(kmem INTERFACE)
add_library(kmem::kmem ALIAS kmem)
target_include_directories(kmem INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>)
target_link_libraries(kmem INTERFACE ${CMAKE_THREAD_LIBS_INIT})
# A project that enables only C cannot be asked for a C++ standard.
target_compile_features(kmem INTERFACE $<$<BOOL:$<CXX_COMPILER_ID>>:cxx_std_20>)

# kmem_add_library(NAME SOURCE): kmem::NAME, from dialects/SOURCE.cpp.
function(kmem_add_library name source)
  add_library(kmem_${name} STATIC dialects/${source}.cpp)
  add_library(kmem::${name} ALIAS kmem_${name})
  target_link_libraries(kmem_${name} PUBLIC kmem)
  # With these, a C program links without the C++ run-time library.
  target_compile_options(kmem_${name} PRIVATE -fno-exceptions -fno-rtti)
  if(NOT CMAKE_CXX_FLAGS)
    target_compile_options(kmem_${name} PRIVATE $<$<CONFIG:>:-O2>)
  endif()
  set_target_properties(kmem_${name} PROPERTIES EXPORT_NAME ${name} POSITION_INDEPENDENT_CODE ON)
  if(NOT KMEM_INSTALL)
    set_target_properties(kmem_${name} PROPERTIES EXCLUDE_FROM_ALL ON)
  endif()
  set(kmem_libraries ${kmem_libraries} kmem_${name} PARENT_SCOPE)
endfunction()

# The heaps are those of a Linux process.
set(kmem_dialects)
set(kmem_libraries)
if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
  set(kmem_dialects illumos linux netbsd openzfs unixware)
  kmem_add_library(checked_heap checked)
endif()

# kmem::DIALECT and kmem::DIALECT_checked: the dialect's C headers, and its functions over the default or checked heap.
foreach(dialect IN LISTS kmem_dialects)
  foreach(name ${dialect} ${dialect}_checked)
    kmem_add_library(${name} ${dialect})
    target_include_directories(kmem_${name} INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include/kmem/compat/${dialect}>)
  endforeach()
  target_compile_definitions(kmem_${dialect}_checked PRIVATE KMEM_CHECKED)
  target_link_libraries(kmem_${dialect}_checked PUBLIC kmem_checked_heap)
endforeach()

# As with an installed package, a consumer's warning flags do not apply to these headers.
if(NOT PROJECT_IS_TOP_LEVEL)
  set_target_properties(kmem ${kmem_libraries} PROPERTIES SYSTEM ON)
endif()
