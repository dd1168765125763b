// Defines the OpenZFS functions, the illumos ones among them. Use one of the macros once in a program, at file scope.
// See docs/openzfs.md.
#pragma once

#include <kmem/c/illumos.hpp>
#include <kmem/c/openzfs/extras.hpp>

#define KMEM_DEFINE_OPENZFS_API(...) KMEM_DEFINE_OPENZFS_API_WITH(::kmem::c_binding<__VA_ARGS__>)

/// Takes a type derived from `kmem::c_binding`.
#define KMEM_DEFINE_OPENZFS_API_WITH(...)   \
  KMEM_DEFINE_ILLUMOS_API_WITH(__VA_ARGS__) \
  extern "C" {                              \
  KMEM_OPENZFS_EXTRAS(kmem_illumos_binding) \
  }

// The rest is internal. NOLINTBEGIN(bugprone-macro-parentheses): the argument is a type

#define KMEM_OPENZFS_EXTRAS(B)                                                                                     \
  void* vmem_alloc(size_t size, int flag) {                                                                        \
    return ::kmem::detail::openzfs::alloc<B>(size, flag, B::zero, KMEM_C_CALLER_NAMED(B, "vmem_alloc"));           \
  }                                                                                                                \
  void* vmem_zalloc(size_t size, int flag) {                                                                       \
    return ::kmem::detail::openzfs::alloc<B>(size, flag, ::kmem::zeroed{}, KMEM_C_CALLER_NAMED(B, "vmem_zalloc")); \
  }                                                                                                                \
  void vmem_free(const void* buf, size_t size) {                                                                   \
    ::kmem::detail::openzfs::free<B>(buf, size, KMEM_C_CALLER_NAMED(B, "vmem_free"));                              \
  }                                                                                                                \
  int kmem_scnprintf(char* buf, size_t size, const char* fmt, ...) {                                               \
    va_list adx;                                                                                                   \
    va_start(adx, fmt);                                                                                            \
    const int length = ::kmem::detail::openzfs::print<B>(buf, size, fmt, adx, KMEM_C_CALLER(B));                   \
    va_end(adx);                                                                                                   \
    return length;                                                                                                 \
  }                                                                                                                \
  int kmem_cache_reap_active(void) { return 0; /* kmem_cache_reap_soon leaves nothing for later */ }               \
  uint64_t spl_kmem_cache_inuse(kmem_cache_t* cache) {                                                             \
    return ::kmem::detail::illumos::cache<B>::in_use(cache, KMEM_C_CALLER(B));                                     \
  }                                                                                                                \
  uint64_t spl_kmem_cache_entry_size(kmem_cache_t* cache) {                                                        \
    return ::kmem::detail::illumos::cache<B>::object_size(cache, KMEM_C_CALLER(B));                                \
  }                                                                                                                \
  fstrans_cookie_t spl_fstrans_mark(void) { return ::kmem::detail::openzfs::transaction<B>::mark(); }              \
  void spl_fstrans_unmark(fstrans_cookie_t cookie) { ::kmem::detail::openzfs::transaction<B>::unmark(cookie); }

// NOLINTEND(bugprone-macro-parentheses)
