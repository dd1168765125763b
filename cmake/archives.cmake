# `cpack` packs what would be installed; `cpack --config CPackSourceConfig.cmake` packs the sources.

set(CPACK_GENERATOR TGZ)
set(CPACK_SOURCE_GENERATOR TGZ)
set(CPACK_VERBATIM_VARIABLES ON)

# The patterns see absolute paths, and the checkout itself may lie under a folder called build.
set(CPACK_SOURCE_IGNORE_FILES "/\\.git(/|$)" "/__pycache__/")
foreach(folder ${PROJECT_SOURCE_DIR}/build ${PROJECT_BINARY_DIR})
  string(REGEX REPLACE "[][+.*?()^$|\\]" "\\\\\\0" pattern "${folder}")
  list(APPEND CPACK_SOURCE_IGNORE_FILES "^${pattern}/")
endforeach()

include(CPack)
