// Defines the UnixWare functions. Use one of the macros once in a program, at file scope. See docs/unixware.md.
#pragma once

#include <kmem/c/unixware/blocks.hpp>
#include <kmem/c/unixware/physreq.hpp>

#define KMEM_DEFINE_UNIXWARE_API(...) KMEM_DEFINE_UNIXWARE_API_WITH(::kmem::c_binding<__VA_ARGS__>)

/// Takes a type derived from `kmem::c_binding`.
#define KMEM_DEFINE_UNIXWARE_API_WITH(...)                                                                        \
  using kmem_unixware_binding = __VA_ARGS__;                                                                      \
  static_assert(::kmem::detail::KeepsHeapSource<kmem_unixware_binding>,                                           \
                "kmem: UnixWare's kmem_free finds a block by its address, so the source must be the heap's own"); \
  extern "C" {                                                                                                    \
  KMEM_UNIXWARE_BLOCKS(kmem_unixware_binding)                                                                     \
  KMEM_UNIXWARE_PHYSREQ(kmem_unixware_binding)                                                                    \
  }

// The rest is internal. NOLINTBEGIN(bugprone-macro-parentheses): the argument is a type

#define KMEM_UNIXWARE_BLOCKS(B)                                                                                \
  void* kmem_alloc(size_t size, int flag) {                                                                    \
    return ::kmem::detail::unixware::alloc<B>(size, flag, B::zero, KMEM_C_CALLER(B));                          \
  }                                                                                                            \
  void* kmem_zalloc(size_t size, int flag) {                                                                   \
    return ::kmem::detail::unixware::alloc<B>(size, flag, ::kmem::zeroed{}, KMEM_C_CALLER(B));                 \
  }                                                                                                            \
  void kmem_free(void* addr, size_t size) { ::kmem::detail::unixware::free<B>(addr, size, KMEM_C_CALLER(B)); } \
  ulong_t ptob(ulong_t numpages) { return ::kmem::detail::unixware::pages_to_bytes<B>(numpages); }             \
  paddr_t kmem_physical_address(const void* addr) { return static_cast<paddr_t>(B::heap.physical_address(addr)); }

#define KMEM_UNIXWARE_PHYSREQ(B)                                                                                     \
  physreq_t* physreq_alloc(int flag) { return ::kmem::detail::unixware::create_physreq<B>(flag, KMEM_C_CALLER(B)); } \
  boolean_t physreq_prep(physreq_t* preqp, int flag) {                                                               \
    return ::kmem::detail::unixware::prepare<B>(preqp, flag, KMEM_C_CALLER(B));                                      \
  }                                                                                                                  \
  void physreq_free(physreq_t* preqp) { ::kmem::detail::unixware::destroy_physreq<B>(preqp, KMEM_C_CALLER(B)); }     \
  void* kmem_alloc_physreq(size_t size, const physreq_t* preqp, int flag) {                                          \
    return ::kmem::detail::unixware::alloc_physreq<B>(size, preqp, flag, false, B::zero, KMEM_C_CALLER(B));          \
  }                                                                                                                  \
  void* kmem_zalloc_physreq(size_t size, const physreq_t* preqp, int flag) {                                         \
    return ::kmem::detail::unixware::alloc_physreq<B>(size, preqp, flag, false, ::kmem::zeroed{}, KMEM_C_CALLER(B)); \
  }                                                                                                                  \
  void* kmem_alloc_physcontig(size_t size, const physreq_t* preqp, int flag) {                                       \
    return ::kmem::detail::unixware::alloc_physcontig<B>(size, preqp, flag, KMEM_C_CALLER(B));                       \
  }                                                                                                                  \
  void kmem_free_physcontig(void* addr, size_t size) {                                                               \
    ::kmem::detail::unixware::free<B>(addr, size, KMEM_C_CALLER(B));                                                 \
  }

// NOLINTEND(bugprone-macro-parentheses)
