# Somebody else's project. FORM says how it gets kmem, and FROM where. Only its folder cpp/ enables C++.
cmake_minimum_required(VERSION 3.25)
project(consumer LANGUAGES C)

if(FORM STREQUAL "installed")
  find_package(kmem ${VERSION} REQUIRED PATHS ${FROM} NO_DEFAULT_PATH)
elseif(FORM STREQUAL "subdirectory")
  add_subdirectory(${FROM} kmem)
elseif(FORM STREQUAL "fetched")
  include(FetchContent)
  FetchContent_Declare(kmem GIT_REPOSITORY ${FROM} GIT_TAG main)
  FetchContent_MakeAvailable(kmem)
endif()

foreach(dialect illumos netbsd unixware linux)
  add_executable(use_${dialect} main.c)
  target_compile_definitions(use_${dialect} PRIVATE USE_${dialect})
  target_link_libraries(use_${dialect} PRIVATE kmem::${dialect})
endforeach()

add_executable(use_checked EXCLUDE_FROM_ALL main.c)
target_compile_definitions(use_checked PRIVATE USE_linux USE_checked)
target_link_libraries(use_checked PRIVATE kmem::linux_checked)

if(WITH_CPP)
  add_subdirectory(cpp)
endif()
