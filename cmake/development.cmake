# Settings for the project's own tests, examples and benchmarks. A consumer never sees them.

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_C_STANDARD 11)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

option(KMEM_WERROR "Treat warnings in the project's own code as errors" OFF)
set(warnings -Wall -Wextra -Wshadow -Wconversion $<$<BOOL:${KMEM_WERROR}>:-Werror>)
add_compile_options(${warnings})

# These were made before the settings above. The checked ones have the same sources, which are linted once.
foreach(library IN LISTS kmem_libraries)
  target_compile_options(${library} PRIVATE ${warnings})
  if(NOT library MATCHES "_checked$")
    set_target_properties(${library} PROPERTIES EXPORT_COMPILE_COMMANDS ON)
  endif()
endforeach()

include(FetchContent)

# Finds a package, or fetches the release that Debian 12 ships.
macro(kmem_find_or_fetch name repository tag)
  find_package(${name} QUIET)
  if(NOT ${name}_FOUND)
    FetchContent_Declare(${name} GIT_REPOSITORY ${repository} GIT_TAG ${tag} GIT_SHALLOW ON SYSTEM)
    FetchContent_MakeAvailable(${name})
  endif()
endmacro()
