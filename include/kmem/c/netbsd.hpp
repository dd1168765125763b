// Defines the NetBSD functions. Use one of the macros once in a program, at file scope. See docs/netbsd.md.
#pragma once

#include <kmem/c/netbsd/blocks.hpp>

#define KMEM_DEFINE_NETBSD_API(...) KMEM_DEFINE_NETBSD_API_WITH(::kmem::c_binding<__VA_ARGS__>)

/// Takes a type derived from `kmem::c_binding`.
#define KMEM_DEFINE_NETBSD_API_WITH(...)                                                                           \
  using kmem_netbsd_binding = __VA_ARGS__;                                                                         \
  static_assert(                                                                                                   \
      !::kmem::detail::netbsd::wants_size_check || ::kmem::detail::bound_options<kmem_netbsd_binding>::check_size, \
      "kmem: KMEM_SIZE needs a heap whose options have check_size");                                               \
  extern "C" {                                                                                                     \
  KMEM_NETBSD_BLOCKS(kmem_netbsd_binding)                                                                          \
  KMEM_NETBSD_STRINGS(kmem_netbsd_binding)                                                                         \
  }

// The rest is internal. NOLINTBEGIN(bugprone-macro-parentheses): the argument is a type

#define KMEM_NETBSD_BLOCKS(B)                                                                                    \
  void* kmem_alloc(size_t size, km_flag_t kmflags) {                                                             \
    return ::kmem::detail::netbsd::alloc<B>(size, kmflags, B::zero, KMEM_C_CALLER(B));                           \
  }                                                                                                              \
  void* kmem_zalloc(size_t size, km_flag_t kmflags) {                                                            \
    return ::kmem::detail::netbsd::alloc<B>(size, kmflags, ::kmem::zeroed{}, KMEM_C_CALLER(B));                  \
  }                                                                                                              \
  void kmem_free(void* p, size_t size) { ::kmem::detail::netbsd::free<B>(p, size, KMEM_C_CALLER(B)); }           \
  void* kmem_intr_alloc(size_t size, km_flag_t kmflags) {                                                        \
    return ::kmem::detail::netbsd::intr_alloc<B>(size, kmflags, B::zero, KMEM_C_CALLER(B));                      \
  }                                                                                                              \
  void* kmem_intr_zalloc(size_t size, km_flag_t kmflags) {                                                       \
    return ::kmem::detail::netbsd::intr_alloc<B>(size, kmflags, ::kmem::zeroed{}, KMEM_C_CALLER(B));             \
  }                                                                                                              \
  void kmem_intr_free(void* p, size_t size) { ::kmem::detail::netbsd::intr_free<B>(p, size, KMEM_C_CALLER(B)); } \
  void* kmem_tmpbuf_alloc(size_t size, void* stackbuf, size_t stackbufsize, km_flag_t kmflags) {                 \
    if (size <= stackbufsize) return stackbuf;                                                                   \
    return ::kmem::detail::netbsd::alloc<B>(size, kmflags, B::zero, KMEM_C_CALLER(B));                           \
  }                                                                                                              \
  void kmem_tmpbuf_free(void* p, size_t size, void* stackbuf) {                                                  \
    if (p != stackbuf) ::kmem::detail::netbsd::free<B>(p, size, KMEM_C_CALLER(B));                               \
  }

#define KMEM_NETBSD_STRINGS(B)                                                                               \
  char* kmem_asprintf(const char* fmt, ...) {                                                                \
    va_list arguments;                                                                                       \
    va_start(arguments, fmt);                                                                                \
    char* text = ::kmem::detail::netbsd::print<B>(fmt, arguments, KMEM_C_CALLER(B));                         \
    va_end(arguments);                                                                                       \
    return text;                                                                                             \
  }                                                                                                          \
  char* kmem_strdupsize(const char* str, size_t* size, km_flag_t kmflags) {                                  \
    return ::kmem::detail::netbsd::duplicate<B>(str, ::kmem::unlimited, size, kmflags, KMEM_C_CALLER(B));    \
  }                                                                                                          \
  char* kmem_strdup(const char* str, km_flag_t kmflags) {                                                    \
    return ::kmem::detail::netbsd::duplicate<B>(str, ::kmem::unlimited, nullptr, kmflags, KMEM_C_CALLER(B)); \
  }                                                                                                          \
  char* kmem_strndup(const char* str, size_t maxlen, km_flag_t kmflags) {                                    \
    return ::kmem::detail::netbsd::duplicate<B>(str, maxlen, nullptr, kmflags, KMEM_C_CALLER(B));            \
  }                                                                                                          \
  void kmem_strfree(char* str) { ::kmem::detail::netbsd::strfree<B>(str, KMEM_C_CALLER(B)); }

// NOLINTEND(bugprone-macro-parentheses)
