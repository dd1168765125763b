add_executable(released_0.1 main.cpp debugging.cpp heap.cpp policies.cpp port.cpp typed.cpp)
target_link_libraries(released_0.1 PRIVATE kmem::kmem)
add_test(NAME released.0.1.cpp COMMAND released_0.1)

foreach(dialect illumos linux netbsd unixware)
  add_executable(released_0.1_${dialect} ${dialect}.c)
  target_link_libraries(released_0.1_${dialect} PRIVATE kmem::${dialect})
  add_test(NAME released.0.1.${dialect} COMMAND released_0.1_${dialect})
endforeach()

if(NOT TARGET kmem_netbsd)
  message(SEND_ERROR "The manual has users set KMEM_SIZE on the target kmem_netbsd.")
endif()

# These need only compile.
function(released_compiles name source)
  add_test(NAME released.0.1.${name} COMMAND ${CMAKE_CXX_COMPILER} -std=c++20 -fsyntax-only
           -I${PROJECT_SOURCE_DIR}/include ${ARGN} ${CMAKE_CURRENT_SOURCE_DIR}/${source})
endfunction()
released_compiles(ports ports.cpp -ffreestanding -fno-exceptions -fno-rtti)
released_compiles(names names.cpp)
released_compiles(illumos_binding bindings.cpp -DILLUMOS)
released_compiles(netbsd_binding bindings.cpp -DNETBSD -DKMEM_SIZE)
released_compiles(unixware_binding bindings.cpp -DUNIXWARE -DKMEM_HAVE_DDI_TYPES)
