// Defines the illumos functions. Use one of the macros once in a program, at file scope. See docs/illumos.md.
#pragma once

#include <kmem/c/illumos/blocks.hpp>
#include <kmem/c/illumos/caches.hpp>
#include <kmem/c/illumos/export.hpp>
#include <kmem/c/illumos/umem.hpp>

#define KMEM_DEFINE_ILLUMOS_API(...) KMEM_DEFINE_ILLUMOS_API_WITH(::kmem::c_binding<__VA_ARGS__>)

/// Takes a type derived from `kmem::c_binding`.
#define KMEM_DEFINE_ILLUMOS_API_WITH(...)    \
  using kmem_illumos_binding = __VA_ARGS__;  \
  extern "C" {                               \
  KMEM_ILLUMOS_BLOCKS(kmem_illumos_binding)  \
  KMEM_ILLUMOS_STRINGS(kmem_illumos_binding) \
  KMEM_ILLUMOS_UMEM(kmem_illumos_binding)    \
  KMEM_ILLUMOS_CACHES(kmem_illumos_binding)  \
  }

// The rest is internal. NOLINTBEGIN(bugprone-macro-parentheses): the argument is a type

#define KMEM_ILLUMOS_BLOCKS(B)                                                                           \
  int kmem_warn_zerosized = 0;                                                                           \
  int kmem_panic_zerosized = 0;                                                                          \
  void* kmem_alloc(size_t size, int flag) {                                                              \
    return ::kmem::detail::illumos::alloc<B>(size, flag, B::zero, KMEM_C_CALLER(B));                     \
  }                                                                                                      \
  void* kmem_zalloc(size_t size, int flag) {                                                             \
    return ::kmem::detail::illumos::alloc<B>(size, flag, ::kmem::zeroed{}, KMEM_C_CALLER(B));            \
  }                                                                                                      \
  void kmem_free(void* buf, size_t size) { ::kmem::detail::bound_free<B>(buf, size, KMEM_C_CALLER(B)); } \
  void kmem_reap(void) { B::heap.reap(); }                                                               \
  size_t kmem_avail(void) { return B::heap.available(); }                                                \
  int kmem_debugging(void) { return ::kmem::detail::heap_type<B::heap>::is_checked ? 1 : 0; }

#define KMEM_ILLUMOS_STRINGS(B)                                                                               \
  char* kmem_vasprintf(const char* fmt, va_list adx) {                                                        \
    return ::kmem::detail::print_text<B>(fmt, adx, KMEM_C_CALLER(B));                                         \
  }                                                                                                           \
  char* kmem_asprintf(const char* fmt, ...) {                                                                 \
    va_list adx;                                                                                              \
    va_start(adx, fmt);                                                                                       \
    char* text = ::kmem::detail::print_text<B>(fmt, adx, KMEM_C_CALLER(B));                                   \
    va_end(adx);                                                                                              \
    return text;                                                                                              \
  }                                                                                                           \
  char* kmem_strdup(const char* str) { return ::kmem::detail::illumos::duplicate<B>(str, KMEM_C_CALLER(B)); } \
  void kmem_strfree(char* str) { ::kmem::detail::free_text<B>(str, KMEM_C_CALLER(B)); }

#define KMEM_ILLUMOS_UMEM(B)                                                                                        \
  void* ddi_umem_alloc(size_t size, int flag, ddi_umem_cookie_t* cookiep) {                                         \
    return ::kmem::detail::illumos::umem_alloc<B>(size, flag, cookiep, KMEM_C_CALLER(B));                           \
  }                                                                                                                 \
  void ddi_umem_free(ddi_umem_cookie_t cookie) { ::kmem::detail::illumos::umem_free<B>(cookie, KMEM_C_CALLER(B)); } \
  int kmem_umem_export(ddi_umem_cookie_t cookie, size_t offset, size_t length, kmem_umem_map_t* map, void* arg) {   \
    return ::kmem::detail::illumos::umem_export<B>(cookie, offset, length, map, arg, KMEM_C_CALLER(B));             \
  }                                                                                                                 \
  size_t kmem_umem_size(ddi_umem_cookie_t cookie) {                                                                 \
    return ::kmem::detail::illumos::open_cookie<B>(cookie, KMEM_C_CALLER(B)).size;                                  \
  }                                                                                                                 \
  int kmem_umem_locked(ddi_umem_cookie_t cookie) {                                                                  \
    return ::kmem::detail::illumos::open_cookie<B>(cookie, KMEM_C_CALLER(B)).locked ? 1 : 0;                        \
  }

#define KMEM_ILLUMOS_CACHES(B)                                                                                        \
  kmem_cache_t* kmem_cache_create(const char* name, size_t size, size_t align, int (*constructor)(void*, void*, int), \
                                  void (*destructor)(void*, void*), void (*reclaim)(void*), void* priv,               \
                                  KMEM_VMEM_T* source, int cflags) {                                                  \
    return ::kmem::detail::illumos::cache<B>::create(                                                                 \
        {name, size, align, constructor, destructor, reclaim, priv, source, cflags}, KMEM_C_CALLER(B));               \
  }                                                                                                                   \
  void kmem_cache_destroy(kmem_cache_t* cache) {                                                                      \
    ::kmem::detail::illumos::cache<B>::destroy(cache, KMEM_C_CALLER(B));                                              \
  }                                                                                                                   \
  void* kmem_cache_alloc(kmem_cache_t* cache, int flag) {                                                             \
    return ::kmem::detail::illumos::cache<B>::alloc(cache, flag, KMEM_C_CALLER(B));                                   \
  }                                                                                                                   \
  void kmem_cache_free(kmem_cache_t* cache, void* buf) {                                                              \
    ::kmem::detail::illumos::cache<B>::free(cache, buf, KMEM_C_CALLER(B));                                            \
  }                                                                                                                   \
  void kmem_cache_set_move(kmem_cache_t* cache, kmem_cbrc_t (*move)(void*, void*, size_t, void*)) {                   \
    ::kmem::detail::illumos::cache<B>::set_move(cache, move, KMEM_C_CALLER(B));                                       \
  }                                                                                                                   \
  void kmem_cache_move_notify(kmem_cache_t* cache, void* buf) {                                                       \
    ::kmem::detail::illumos::cache<B>::move_notify(cache, buf, KMEM_C_CALLER(B));                                     \
  }                                                                                                                   \
  void kmem_cache_reap_now(kmem_cache_t* cache) { ::kmem::detail::illumos::cache<B>::reap(cache, KMEM_C_CALLER(B)); } \
  void kmem_cache_reap_soon(kmem_cache_t* cache) { ::kmem::detail::illumos::cache<B>::reap(cache, KMEM_C_CALLER(B)); }

// NOLINTEND(bugprone-macro-parentheses)
