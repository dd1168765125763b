// Defines the Linux functions. Use one of the macros once in a program, at file scope. See docs/linux.md.
#pragma once

#include <kmem/c/linux/blocks.hpp>
#include <kmem/c/linux/caches.hpp>
#include <kmem/c/linux/copies.hpp>
#include <kmem/c/linux/mempools.hpp>
#include <kmem/c/linux/pages.hpp>

#define KMEM_DEFINE_LINUX_API(...) KMEM_DEFINE_LINUX_API_WITH(::kmem::c_binding<__VA_ARGS__>)

/// Takes a type derived from `kmem::c_binding`.
#define KMEM_DEFINE_LINUX_API_WITH(...)                                                            \
  using kmem_linux_binding = __VA_ARGS__;                                                          \
  static_assert(::kmem::detail::KeepsHeapSource<kmem_linux_binding>,                               \
                "kmem: kfree finds a block by its address, so the source must be the heap's own"); \
  extern "C" {                                                                                     \
  KMEM_LINUX_ALLOCATION(kmem_linux_binding)                                                        \
  KMEM_LINUX_BLOCKS(kmem_linux_binding)                                                            \
  KMEM_LINUX_KVMALLOC(kmem_linux_binding)                                                          \
  KMEM_LINUX_VMALLOC(kmem_linux_binding)                                                           \
  KMEM_LINUX_COPIES(kmem_linux_binding)                                                            \
  KMEM_LINUX_CACHE_LIFE(kmem_linux_binding)                                                        \
  KMEM_LINUX_CACHE_OBJECTS(kmem_linux_binding)                                                     \
  KMEM_LINUX_MEMPOOLS(kmem_linux_binding)                                                          \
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
  void kfree(const void* p) { ::kmem::detail::gfp::free_any<B>(p, KMEM_C_CALLER(B)); }                           \
  void kfree_sensitive(const void* p) { ::kmem::detail::gfp::free<B>(p, ::kmem::scrubbed{}, KMEM_C_CALLER(B)); } \
  void kfree_bulk(size_t n, void** blocks) { ::kmem::detail::gfp::free_each<B>(blocks, n, KMEM_C_CALLER(B)); }   \
  void kfree_const(const void* p) {                                                                              \
    ::kmem::detail::gfp::free_each<B>(&p, B::heap.owns(p) ? 1 : 0, KMEM_C_CALLER(B));                            \
  }                                                                                                              \
  size_t ksize(const void* p) { return ::kmem::detail::gfp::size_of<B>(p, KMEM_C_CALLER(B)); }                   \
  size_t kmalloc_size_roundup(size_t size) { return ::kmem::detail::gfp::rounded_size<B>(size); }

#define KMEM_LINUX_KVMALLOC(B)                                                                                       \
  void* kvmalloc(size_t size, gfp_t flags) {                                                                         \
    return ::kmem::detail::gfp::alloc_either<B>(size, flags, NUMA_NO_NODE, KMEM_C_CALLER(B));                        \
  }                                                                                                                  \
  void* kvzalloc(size_t size, gfp_t flags) {                                                                         \
    return ::kmem::detail::gfp::alloc_either<B>(size, flags | __GFP_ZERO, NUMA_NO_NODE, KMEM_C_CALLER(B));           \
  }                                                                                                                  \
  void* kvmalloc_node(size_t size, gfp_t flags, int node) {                                                          \
    return ::kmem::detail::gfp::alloc_either<B>(size, flags, node, KMEM_C_CALLER(B));                                \
  }                                                                                                                  \
  void* kvzalloc_node(size_t size, gfp_t flags, int node) {                                                          \
    return ::kmem::detail::gfp::alloc_either<B>(size, flags | __GFP_ZERO, node, KMEM_C_CALLER(B));                   \
  }                                                                                                                  \
  void* kvmalloc_array(size_t n, size_t size, gfp_t flags) {                                                         \
    return ::kmem::detail::gfp::alloc_either<B>(::kmem::detail::gfp::array_bytes(n, size), flags, NUMA_NO_NODE,      \
                                                KMEM_C_CALLER(B));                                                   \
  }                                                                                                                  \
  void* kvcalloc(size_t n, size_t size, gfp_t flags) {                                                               \
    return ::kmem::detail::gfp::alloc_either<B>(::kmem::detail::gfp::array_bytes(n, size), flags | __GFP_ZERO,       \
                                                NUMA_NO_NODE, KMEM_C_CALLER(B));                                     \
  }                                                                                                                  \
  void* kvcalloc_node(size_t n, size_t size, gfp_t flags, int node) {                                                \
    return ::kmem::detail::gfp::alloc_either<B>(::kmem::detail::gfp::array_bytes(n, size), flags | __GFP_ZERO, node, \
                                                KMEM_C_CALLER(B));                                                   \
  }                                                                                                                  \
  void* kvrealloc(const void* p, size_t new_size, gfp_t flags) {                                                     \
    return ::kmem::detail::gfp::realloc_either<B>(p, new_size, flags, KMEM_C_CALLER(B));                             \
  }                                                                                                                  \
  void kvfree(const void* p) { ::kmem::detail::gfp::free_any<B>(p, KMEM_C_CALLER(B)); }                              \
  void kvfree_sensitive(const void* p, size_t) {                                                                     \
    ::kmem::detail::gfp::free<B>(p, ::kmem::scrubbed{}, KMEM_C_CALLER(B));                                           \
  }

#define KMEM_LINUX_VMALLOC(B)                                                                                       \
  void* vmalloc(unsigned long size) {                                                                               \
    return ::kmem::detail::gfp::alloc_pages<B>(size, GFP_KERNEL, NUMA_NO_NODE, KMEM_C_CALLER(B));                   \
  }                                                                                                                 \
  void* vzalloc(unsigned long size) {                                                                               \
    return ::kmem::detail::gfp::alloc_pages<B>(size, GFP_KERNEL | __GFP_ZERO, NUMA_NO_NODE, KMEM_C_CALLER(B));      \
  }                                                                                                                 \
  void* vmalloc_user(unsigned long size) {                                                                          \
    return ::kmem::detail::gfp::alloc_pages<B>(size, GFP_KERNEL | __GFP_ZERO, NUMA_NO_NODE, KMEM_C_CALLER(B));      \
  }                                                                                                                 \
  void* vmalloc_node(unsigned long size, int node) {                                                                \
    return ::kmem::detail::gfp::alloc_pages<B>(size, GFP_KERNEL, node, KMEM_C_CALLER(B));                           \
  }                                                                                                                 \
  void* vzalloc_node(unsigned long size, int node) {                                                                \
    return ::kmem::detail::gfp::alloc_pages<B>(size, GFP_KERNEL | __GFP_ZERO, node, KMEM_C_CALLER(B));              \
  }                                                                                                                 \
  void* vmalloc_32(unsigned long size) {                                                                            \
    return ::kmem::detail::gfp::alloc_pages<B>(size, GFP_KERNEL | GFP_DMA32, NUMA_NO_NODE, KMEM_C_CALLER(B));       \
  }                                                                                                                 \
  void* vmalloc_32_user(unsigned long size) {                                                                       \
    return ::kmem::detail::gfp::alloc_pages<B>(size, GFP_KERNEL | __GFP_ZERO | GFP_DMA32, NUMA_NO_NODE,             \
                                               KMEM_C_CALLER(B));                                                   \
  }                                                                                                                 \
  void* __vmalloc(unsigned long size, gfp_t flags) {                                                                \
    return ::kmem::detail::gfp::alloc_pages<B>(size, flags, NUMA_NO_NODE, KMEM_C_CALLER(B));                        \
  }                                                                                                                 \
  void* vmalloc_array(size_t n, size_t size) {                                                                      \
    return ::kmem::detail::gfp::alloc_pages<B>(::kmem::detail::gfp::array_bytes(n, size), GFP_KERNEL, NUMA_NO_NODE, \
                                               KMEM_C_CALLER(B));                                                   \
  }                                                                                                                 \
  void* vcalloc(size_t n, size_t size) {                                                                            \
    return ::kmem::detail::gfp::alloc_pages<B>(::kmem::detail::gfp::array_bytes(n, size), GFP_KERNEL | __GFP_ZERO,  \
                                               NUMA_NO_NODE, KMEM_C_CALLER(B));                                     \
  }                                                                                                                 \
  void* __vmalloc_array(size_t n, size_t size, gfp_t flags) {                                                       \
    return ::kmem::detail::gfp::alloc_pages<B>(::kmem::detail::gfp::array_bytes(n, size), flags, NUMA_NO_NODE,      \
                                               KMEM_C_CALLER(B));                                                   \
  }                                                                                                                 \
  void* __vcalloc(size_t n, size_t size, gfp_t flags) {                                                             \
    return ::kmem::detail::gfp::alloc_pages<B>(::kmem::detail::gfp::array_bytes(n, size), flags | __GFP_ZERO,       \
                                               NUMA_NO_NODE, KMEM_C_CALLER(B));                                     \
  }                                                                                                                 \
  void* vrealloc(const void* p, size_t new_size, gfp_t flags) {                                                     \
    return ::kmem::detail::gfp::realloc_pages<B>(p, new_size, flags, KMEM_C_CALLER(B));                             \
  }                                                                                                                 \
  void vfree(const void* p) { ::kmem::detail::gfp::free_pages<B>(p, KMEM_C_CALLER(B)); }

#define KMEM_LINUX_COPIES(B)                                                                                           \
  char* kstrdup(const char* s, gfp_t flags) {                                                                          \
    return ::kmem::detail::gfp::duplicate_text<B>(s, SIZE_MAX, flags, KMEM_C_CALLER(B));                               \
  }                                                                                                                    \
  const char* kstrdup_const(const char* s, gfp_t flags) {                                                              \
    return ::kmem::detail::gfp::duplicate_text<B>(s, SIZE_MAX, flags, KMEM_C_CALLER(B));                               \
  }                                                                                                                    \
  char* kstrndup(const char* s, size_t max_len, gfp_t flags) {                                                         \
    return ::kmem::detail::gfp::duplicate_text<B>(s, max_len, flags, KMEM_C_CALLER(B));                                \
  }                                                                                                                    \
  void* kmemdup(const void* src, size_t len, gfp_t flags) {                                                            \
    return ::kmem::detail::gfp::duplicate<B>(src, len, flags, KMEM_C_CALLER(B));                                       \
  }                                                                                                                    \
  char* kmemdup_nul(const char* s, size_t len, gfp_t flags) {                                                          \
    return ::kmem::detail::gfp::duplicate_terminated<B>(s, len, flags, KMEM_C_CALLER(B));                              \
  }                                                                                                                    \
  void* kmemdup_array(const void* src, size_t n, size_t size, gfp_t flags) {                                           \
    return ::kmem::detail::gfp::duplicate_array<B>(src, n, size, flags, KMEM_C_CALLER(B));                             \
  }                                                                                                                    \
  void* kvmemdup(const void* src, size_t len, gfp_t flags) {                                                           \
    return ::kmem::detail::gfp::duplicate<B, ::kmem::detail::gfp::alloc_either<B>>(src, len, flags, KMEM_C_CALLER(B)); \
  }                                                                                                                    \
  char* kvasprintf(gfp_t flags, const char* fmt, va_list args) {                                                       \
    return ::kmem::detail::gfp::print<B>(flags, fmt, args, KMEM_C_CALLER(B));                                          \
  }                                                                                                                    \
  const char* kvasprintf_const(gfp_t flags, const char* fmt, va_list args) {                                           \
    return ::kmem::detail::gfp::print<B>(flags, fmt, args, KMEM_C_CALLER(B));                                          \
  }                                                                                                                    \
  char* kasprintf(gfp_t flags, const char* fmt, ...) {                                                                 \
    va_list args;                                                                                                      \
    va_start(args, fmt);                                                                                               \
    char* text = ::kmem::detail::gfp::print<B>(flags, fmt, args, KMEM_C_CALLER(B));                                    \
    va_end(args);                                                                                                      \
    return text;                                                                                                       \
  }

#define KMEM_LINUX_CACHE_LIFE(B)                                                                                     \
  struct kmem_cache* kmem_linux_cache_create(const char* name, unsigned size, unsigned align, slab_flags_t flags,    \
                                             void (*ctor)(void*)) {                                                  \
    return ::kmem::detail::gfp::cache<B>::create(name, size, {align, 0, 0, 0, 0, ctor}, flags,                       \
                                                 KMEM_C_CALLER_NAMED(B, "kmem_cache_create"));                       \
  }                                                                                                                  \
  struct kmem_cache* __kmem_cache_create_args(const char* name, unsigned size, kmem_cache_args* args,                \
                                              slab_flags_t flags) {                                                  \
    return ::kmem::detail::gfp::cache<B>::create(name, size, args != nullptr ? *args : kmem_cache_args{}, flags,     \
                                                 KMEM_C_CALLER_NAMED(B, "kmem_cache_create"));                       \
  }                                                                                                                  \
  struct kmem_cache* kmem_cache_create_usercopy(const char* name, unsigned size, unsigned align, slab_flags_t flags, \
                                                unsigned useroffset, unsigned usersize, void (*ctor)(void*)) {       \
    return ::kmem::detail::gfp::cache<B>::create(name, size, {align, useroffset, usersize, 0, 0, ctor}, flags,       \
                                                 KMEM_C_CALLER(B));                                                  \
  }                                                                                                                  \
  void kmem_linux_cache_destroy(struct kmem_cache* cache) {                                                          \
    ::kmem::detail::gfp::cache<B>::destroy(cache, KMEM_C_CALLER_NAMED(B, "kmem_cache_destroy"));                     \
  }                                                                                                                  \
  unsigned kmem_cache_size(struct kmem_cache* cache) {                                                               \
    return static_cast<unsigned>(::kmem::detail::gfp::cache<B>::of(cache, KMEM_C_CALLER(B)).size());                 \
  }                                                                                                                  \
  int kmem_cache_shrink(struct kmem_cache* cache) {                                                                  \
    return ::kmem::detail::gfp::cache<B>::of(cache, KMEM_C_CALLER(B)).shrink() ? 1 : 0;                              \
  }

#define KMEM_LINUX_CACHE_OBJECTS(B)                                                                      \
  void* kmem_linux_cache_alloc(struct kmem_cache* cache, gfp_t flags) {                                  \
    const auto from = KMEM_C_CALLER_NAMED(B, "kmem_cache_alloc");                                        \
    return ::kmem::detail::gfp::cache<B>::of(cache, from).alloc(flags, NUMA_NO_NODE, from);              \
  }                                                                                                      \
  void* kmem_cache_zalloc(struct kmem_cache* cache, gfp_t flags) {                                       \
    const auto from = KMEM_C_CALLER(B);                                                                  \
    return ::kmem::detail::gfp::cache<B>::of(cache, from).alloc(flags | __GFP_ZERO, NUMA_NO_NODE, from); \
  }                                                                                                      \
  void* kmem_cache_alloc_node(struct kmem_cache* cache, gfp_t flags, int node) {                         \
    const auto from = KMEM_C_CALLER(B);                                                                  \
    return ::kmem::detail::gfp::cache<B>::of(cache, from).alloc(flags, node, from);                      \
  }                                                                                                      \
  void* kmem_cache_alloc_lru(struct kmem_cache* cache, list_lru*, gfp_t flags) {                         \
    const auto from = KMEM_C_CALLER(B);                                                                  \
    return ::kmem::detail::gfp::cache<B>::of(cache, from).alloc(flags, NUMA_NO_NODE, from);              \
  }                                                                                                      \
  void kmem_linux_cache_free(struct kmem_cache* cache, void* object) {                                   \
    const auto from = KMEM_C_CALLER_NAMED(B, "kmem_cache_free");                                         \
    ::kmem::detail::gfp::cache<B>::of(cache, from).free(object, from);                                   \
  }                                                                                                      \
  int kmem_cache_alloc_bulk(struct kmem_cache* cache, gfp_t flags, size_t n, void** objects) {           \
    const auto from = KMEM_C_CALLER(B);                                                                  \
    auto& c = ::kmem::detail::gfp::cache<B>::of(cache, from);                                            \
    return n <= INT32_MAX && c.alloc_bulk(flags, objects, n, from) ? static_cast<int>(n) : 0;            \
  }                                                                                                      \
  void kmem_cache_free_bulk(struct kmem_cache* cache, size_t n, void** objects) {                        \
    const auto from = KMEM_C_CALLER(B);                                                                  \
    if (cache == nullptr) return ::kmem::detail::gfp::free_each<B>(objects, n, from);                    \
    ::kmem::detail::gfp::cache<B>::of(cache, from).free_bulk(objects, n, from);                          \
  }

#define KMEM_LINUX_MEMPOOLS(B)                                                                                         \
  int mempool_init(mempool_t* pool, int min_nr, mempool_alloc_t* alloc_fn, mempool_free_t* free_fn, void* pool_data) { \
    return ::kmem::detail::gfp::mempool<B>::init(pool, min_nr, {alloc_fn, free_fn, pool_data}, KMEM_C_CALLER(B));      \
  }                                                                                                                    \
  int mempool_init_node(mempool_t* pool, int min_nr, mempool_alloc_t* alloc_fn, mempool_free_t* free_fn,               \
                        void* pool_data, gfp_t flags, int) {                                                           \
    return ::kmem::detail::gfp::mempool<B>::init(pool, min_nr, {alloc_fn, free_fn, pool_data, flags},                  \
                                                 KMEM_C_CALLER(B));                                                    \
  }                                                                                                                    \
  mempool_t* mempool_create(int min_nr, mempool_alloc_t* alloc_fn, mempool_free_t* free_fn, void* pool_data) {         \
    return ::kmem::detail::gfp::mempool<B>::create(min_nr, {alloc_fn, free_fn, pool_data}, KMEM_C_CALLER(B));          \
  }                                                                                                                    \
  mempool_t* mempool_create_node(int min_nr, mempool_alloc_t* alloc_fn, mempool_free_t* free_fn, void* pool_data,      \
                                 gfp_t flags, int) {                                                                   \
    return ::kmem::detail::gfp::mempool<B>::create(min_nr, {alloc_fn, free_fn, pool_data, flags}, KMEM_C_CALLER(B));   \
  }                                                                                                                    \
  void mempool_exit(mempool_t* pool) { ::kmem::detail::gfp::mempool<B>::exit(pool, KMEM_C_CALLER(B)); }                \
  void mempool_destroy(mempool_t* pool) { ::kmem::detail::gfp::mempool<B>::destroy(pool, KMEM_C_CALLER(B)); }          \
  int mempool_resize(mempool_t* pool, int min_nr) {                                                                    \
    return ::kmem::detail::gfp::mempool<B>::resize(pool, min_nr, GFP_KERNEL, KMEM_C_CALLER(B));                        \
  }                                                                                                                    \
  int mempool_is_saturated(mempool_t* pool) {                                                                          \
    const auto& state = ::kmem::detail::gfp::mempool<B>::of(pool, KMEM_C_CALLER(B));                                   \
    return state.available() >= state.size() ? 1 : 0;                                                                  \
  }                                                                                                                    \
  void* mempool_alloc(mempool_t* pool, gfp_t flags) {                                                                  \
    return ::kmem::detail::gfp::mempool<B>::alloc(pool, flags, KMEM_C_CALLER(B));                                      \
  }                                                                                                                    \
  void* mempool_alloc_preallocated(mempool_t* pool) {                                                                  \
    return ::kmem::detail::gfp::mempool<B>::of(pool, KMEM_C_CALLER(B)).take_reserved();                                \
  }                                                                                                                    \
  void mempool_free(void* element, mempool_t* pool) {                                                                  \
    if (element != nullptr)                                                                                            \
      ::kmem::detail::gfp::mempool<B>::of(pool, KMEM_C_CALLER(B)).deallocate(element, KMEM_C_CALLER(B));               \
  }                                                                                                                    \
  void* mempool_alloc_slab(gfp_t flags, void* cache) {                                                                 \
    return kmem_linux_cache_alloc(static_cast<kmem_cache*>(cache), flags);                                             \
  }                                                                                                                    \
  void mempool_free_slab(void* element, void* cache) {                                                                 \
    kmem_linux_cache_free(static_cast<kmem_cache*>(cache), element);                                                   \
  }                                                                                                                    \
  void* mempool_kmalloc(gfp_t flags, void* size) { return kmalloc(::kmem::detail::address_of(size), flags); }          \
  void* mempool_kvmalloc(gfp_t flags, void* size) { return kvmalloc(::kmem::detail::address_of(size), flags); }        \
  void mempool_kfree(void* element, void*) { kfree(element); }

// NOLINTEND(bugprone-macro-parentheses)
