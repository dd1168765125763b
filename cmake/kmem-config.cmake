include("${CMAKE_CURRENT_LIST_DIR}/kmem-targets.cmake")
