# Writes the patched copies of the headers: cmake -DFROM=include/kmem -DTO=DIRECTORY -P plant.cmake
cmake_minimum_required(VERSION 3.25)

function(catches)
endfunction()

function(plant name header anchor code)
  if(NOT EXISTS ${TO}/${header})
    file(READ ${FROM}/${header} text)
    file(WRITE ${TO}/${header} "#include \"failure.hpp\"\n#line 1 \"${FROM}/${header}\"\n${text}")
  endif()
  file(READ ${TO}/${header} text)
  string(FIND "${text}" "${anchor}" first)
  string(FIND "${text}" "${anchor}" last REVERSE)
  if(first EQUAL -1 OR NOT first EQUAL last)
    file(REMOVE_RECURSE ${TO})
    message(FATAL_ERROR "The planted fault ${name} no longer applies: '${anchor}' must occur exactly once in "
                        "${FROM}/${header}. Update it in ${CMAKE_CURRENT_LIST_FILE}.")
  endif()
  string(REPLACE "ON" "::explorer::planted(\"${name}\")" code "${code}")
  string(REPLACE "${anchor}" "${code} ${anchor}" text "${text}")
  file(WRITE ${TO}/${header} "${text}")
endfunction()

if(NOT FROM OR NOT TO)
  message(FATAL_ERROR "Set FROM and TO.")
endif()
file(REMOVE_RECURSE ${TO})
include(${CMAKE_CURRENT_LIST_DIR}/faults.cmake)
