# The sanitizers would see one thread that changes stacks, and learn nothing.
if(KMEM_UNITS_ONLY)
  return()
endif()

find_package(Boost QUIET COMPONENTS context)
if(NOT Boost_FOUND)
  message(WARNING "Boost.Context is missing (Debian: libboost-context-dev), so the schedule explorer is left out.")
  return()
endif()

add_library(explorer_machine STATIC context.cpp machine.cpp memory.cpp)
# The order matters: shadow/ must come before the library's headers.
target_include_directories(explorer_machine BEFORE PUBLIC shadow .)
target_compile_options(explorer_machine PUBLIC -fmacro-prefix-map=${PROJECT_SOURCE_DIR}/=)
target_link_libraries(explorer_machine PUBLIC Boost::context kmem::kmem)
target_link_options(explorer_machine PUBLIC LINKER:--wrap=memcpy,--wrap=memmove,--wrap=memset)

add_executable(explorer_litmus litmus.cpp)
target_link_libraries(explorer_litmus PRIVATE explorer_machine)
add_test(NAME explorer_litmus COMMAND explorer_litmus)

file(GLOB scenarios CONFIGURE_DEPENDS scenarios/*.cpp)
add_library(explorer OBJECT backing.cpp main.cpp world.cpp ${scenarios})
target_link_libraries(explorer PUBLIC explorer_machine)

add_executable(explore subjects.cpp)
target_link_libraries(explore PRIVATE explorer)
add_test(NAME explorer COMMAND explore --count 30000)

# One more program holds all the planted faults, each behind a switch.
set(planted ${CMAKE_CURRENT_BINARY_DIR}/planted)
function(catches name symptom)
  add_test(NAME explorer_catches_${name}
           COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/catches $<TARGET_FILE:explore_planted> ${name} ${symptom} ${ARGN})
endfunction()
function(plant name header anchor code symptom)
  set(headers ${headers} ${header} PARENT_SCOPE)
  catches(${name} ${symptom} ${ARGN})
endfunction()
include(faults.cmake)
list(REMOVE_DUPLICATES headers)
list(TRANSFORM headers PREPEND ${PROJECT_SOURCE_DIR}/include/kmem/ OUTPUT_VARIABLE originals)
list(TRANSFORM headers PREPEND ${planted}/kmem/ OUTPUT_VARIABLE copies)
add_custom_command(
  OUTPUT ${copies}
  COMMAND ${CMAKE_COMMAND} -DFROM=${PROJECT_SOURCE_DIR}/include/kmem -DTO=${planted}/kmem
          -P ${CMAKE_CURRENT_SOURCE_DIR}/plant.cmake
  DEPENDS ${originals} plant.cmake faults.cmake
  COMMENT "Planting faults in copies of the headers")

add_executable(explore_planted subjects.cpp ${copies})
target_include_directories(explore_planted PRIVATE ${planted})
target_compile_definitions(explore_planted PRIVATE KMEM_PLANTED)
target_link_libraries(explore_planted PRIVATE explorer)
set_target_properties(explore_planted PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
add_test(NAME explorer_with_faults_off COMMAND explore_planted --count 5000)

# Most of the time goes into the machine, and most of the compiling into the heaps.
set_source_files_properties(litmus.cpp main.cpp ${scenarios} PROPERTIES COMPILE_OPTIONS -Og)

# The compiler reports each plain access of the heaps to memory.cpp. The sanitizer's own library is not linked.
set_source_files_properties(subjects.cpp PROPERTIES COMPILE_OPTIONS
  "-Og;-fsanitize=thread;$<$<CXX_COMPILER_ID:GNU>:--param=tsan-instrument-func-entry-exit=0>")
