// Defines the Linux functions. Use one of the macros once in a program, at file scope. See docs/linux.md.
#pragma once

#include <kmem/c/linux/blocks.hpp>

#define KMEM_DEFINE_LINUX_API(...) KMEM_DEFINE_LINUX_API_WITH(::kmem::c_binding<__VA_ARGS__>)

/// Takes a type derived from `kmem::c_binding`.
#define KMEM_DEFINE_LINUX_API_WITH(...)                                                            \
  using kmem_linux_binding = __VA_ARGS__;                                                          \
  static_assert(::kmem::detail::KeepsHeapSource<kmem_linux_binding>,                               \
                "kmem: kfree finds a block by its address, so the source must be the heap's own"); \
  extern "C" {                                                                                     \
  KMEM_LINUX_ALLOCATION(kmem_linux_binding)                                                        \
  KMEM_LINUX_BLOCKS(kmem_linux_binding)                                                            \
  }

// The rest is internal. NOLINTBEGIN(bugprone-macro-parentheses): the argument is a type

#define KMEM_LINUX_ALLOCATION(B)                                                                             \
  void* kmalloc(size_t size, gfp_t flags) {                                                                  \
    return ::kmem::detail::gfp::alloc<B>(size, flags, NUMA_NO_NODE, KMEM_C_CALLER(B));                       \
  }                                                                                                          \
  void* kzalloc(size_t size, gfp_t flags) {                                                                  \
    return ::kmem::detail::gfp::alloc<B>(size, flags | __GFP_ZERO, NUMA_NO_NODE, KMEM_C_CALLER(B));          \
  }                                                                                                          \
  void* kmalloc_array(size_t n, size_t size, gfp_t flags) {                                                  \
    return ::kmem::detail::gfp::alloc_array<B>(n, size, flags, NUMA_NO_NODE, KMEM_C_CALLER(B));              \
  }                                                                                                          \
  void* kcalloc(size_t n, size_t size, gfp_t flags) {                                                        \
    return ::kmem::detail::gfp::alloc_array<B>(n, size, flags | __GFP_ZERO, NUMA_NO_NODE, KMEM_C_CALLER(B)); \
  }                                                                                                          \
  void* kmalloc_node(size_t size, gfp_t flags, int node) {                                                   \
    return ::kmem::detail::gfp::alloc<B>(size, flags, node, KMEM_C_CALLER(B));                               \
  }                                                                                                          \
  void* kzalloc_node(size_t size, gfp_t flags, int node) {                                                   \
    return ::kmem::detail::gfp::alloc<B>(size, flags | __GFP_ZERO, node, KMEM_C_CALLER(B));                  \
  }                                                                                                          \
  void* kmalloc_array_node(size_t n, size_t size, gfp_t flags, int node) {                                   \
    return ::kmem::detail::gfp::alloc_array<B>(n, size, flags, node, KMEM_C_CALLER(B));                      \
  }                                                                                                          \
  void* kcalloc_node(size_t n, size_t size, gfp_t flags, int node) {                                         \
    return ::kmem::detail::gfp::alloc_array<B>(n, size, flags | __GFP_ZERO, node, KMEM_C_CALLER(B));         \
  }

#define KMEM_LINUX_BLOCKS(B)                                                                                     \
  void* krealloc(const void* p, size_t new_size, gfp_t flags) {                                                  \
    return ::kmem::detail::gfp::realloc<B>(p, new_size, flags, KMEM_C_CALLER(B));                                \
  }                                                                                                              \
  void* krealloc_array(void* p, size_t new_n, size_t new_size, gfp_t flags) {                                    \
    return ::kmem::detail::gfp::realloc_array<B>(p, new_n, new_size, flags, KMEM_C_CALLER(B));                   \
  }                                                                                                              \
  void kfree(const void* p) { ::kmem::detail::gfp::free<B>(p, B::zero, KMEM_C_CALLER(B)); }                      \
  void kfree_sensitive(const void* p) { ::kmem::detail::gfp::free<B>(p, ::kmem::scrubbed{}, KMEM_C_CALLER(B)); } \
  size_t ksize(const void* p) { return ::kmem::detail::gfp::size_of<B>(p, KMEM_C_CALLER(B)); }                   \
  char* kstrdup(const char* s, gfp_t flags) {                                                                    \
    return ::kmem::detail::gfp::duplicate_text<B>(s, flags, KMEM_C_CALLER(B));                                   \
  }                                                                                                              \
  void* kmemdup(const void* src, size_t len, gfp_t flags) {                                                      \
    return ::kmem::detail::gfp::duplicate<B>(src, len, flags, KMEM_C_CALLER(B));                                 \
  }

// NOLINTEND(bugprone-macro-parentheses)
