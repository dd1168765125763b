find_package(LibLZMA REQUIRED)
find_package(ZLIB REQUIRED)

add_library(kmem_trace_reader STATIC bytes.cpp columns.cpp kernel_format.cpp lines.cpp native_format.cpp trace.cpp)
target_include_directories(kmem_trace_reader PUBLIC ${PROJECT_SOURCE_DIR}/bench)
target_link_libraries(kmem_trace_reader PRIVATE LibLZMA::LibLZMA ZLIB::ZLIB)
target_compile_definitions(kmem_trace_reader INTERFACE KMEM_TRACES="${PROJECT_SOURCE_DIR}/bench/traces")

add_executable(kmem_trace convert.cpp)
target_link_libraries(kmem_trace PRIVATE kmem_trace_reader)
