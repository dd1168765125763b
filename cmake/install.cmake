# The installed package: headers, dialect libraries, and files for find_package and pkg-config. It can be moved.

include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

set(config_folder ${CMAKE_INSTALL_LIBDIR}/cmake/kmem)
set(pkg_config_folder ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

# kmem_install_pc(NAME CFLAGS LIBS REQUIRES)
function(kmem_install_pc name cflags libs requires)
  file(RELATIVE_PATH to_includes ${CMAKE_INSTALL_FULL_LIBDIR} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
  configure_file(cmake/kmem.pc.in ${name}.pc @ONLY)
  install(FILES ${PROJECT_BINARY_DIR}/${name}.pc DESTINATION ${pkg_config_folder})
endfunction()

kmem_install_pc(kmem [[-I${includedir}]] "${CMAKE_THREAD_LIBS_INIT}" "")
target_include_directories(kmem INTERFACE $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)

foreach(name IN LISTS kmem_dialects)
  kmem_install_pc(kmem-${name} "-I\${includedir}/kmem/compat/${name}" "-L\${libdir} -lkmem_${name}" kmem)
  kmem_install_pc(kmem-${name}-checked "-I\${includedir}/kmem/compat/${name}"
                  "-L\${libdir} -lkmem_${name}_checked -lkmem_checked_heap" kmem)
  foreach(library kmem_${name} kmem_${name}_checked)
    target_include_directories(${library} INTERFACE $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}/kmem/compat/${name}>)
  endforeach()
endforeach()

# Nobody expects to build a header-only library before installing it.
foreach(library IN LISTS kmem_libraries)
  install(CODE "
    if(NOT EXISTS \"$<TARGET_FILE:${library}>\")
      execute_process(COMMAND \"${CMAKE_COMMAND}\" --build \"${CMAKE_BINARY_DIR}\" --config \"$<CONFIG>\"
                      --target ${library} COMMAND_ERROR_IS_FATAL ANY)
    endif()")
endforeach()

install(DIRECTORY include/kmem TYPE INCLUDE)
install(FILES LICENSE DESTINATION ${CMAKE_INSTALL_DATAROOTDIR}/doc/kmem)
install(TARGETS kmem ${kmem_libraries} EXPORT kmem)
install(EXPORT kmem NAMESPACE kmem:: FILE kmem-targets.cmake DESTINATION ${config_folder})

# Before 1.0, a new minor version may break its users.
write_basic_package_version_file(kmem-config-version.cmake COMPATIBILITY SameMinorVersion)
install(FILES cmake/kmem-config.cmake ${PROJECT_BINARY_DIR}/kmem-config-version.cmake DESTINATION ${config_folder})
