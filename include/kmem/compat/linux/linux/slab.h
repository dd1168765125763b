/* kmalloc_array(9) and its kin, as Linux has them. See docs/linux.md. */
#ifndef KMEM_LINUX_SLAB_H
#define KMEM_LINUX_SLAB_H

#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include "gfp.h"
#include "slab_cache.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The result for size 0. It is not NULL, it may be freed, and it must not be dereferenced. */
#define ZERO_SIZE_PTR ((void*)16)
#define ZERO_OR_NULL_PTR(p) ((uintptr_t)(p) <= 16)

/* Linux's bound with pages of 4 KiB, for callers that split their requests by it. A larger kmalloc works here. */
#define KMALLOC_MAX_SIZE (1UL << 22)
#define ARCH_KMALLOC_MINALIGN 16

void* kmalloc(size_t size, gfp_t flags);
void* kzalloc(size_t size, gfp_t flags);
void* kmalloc_array(size_t n, size_t size, gfp_t flags);
void* kcalloc(size_t n, size_t size, gfp_t flags);

void* kmalloc_node(size_t size, gfp_t flags, int node);
void* kzalloc_node(size_t size, gfp_t flags, int node);
void* kmalloc_array_node(size_t n, size_t size, gfp_t flags, int node);
void* kcalloc_node(size_t n, size_t size, gfp_t flags, int node);

void* krealloc(const void* p, size_t new_size, gfp_t flags);
void* krealloc_array(void* p, size_t new_n, size_t new_size, gfp_t flags);

/* Each call records its own caller. */
#define kmalloc_track_caller kmalloc
#define kmalloc_node_track_caller kmalloc_node

void kfree(const void* p);
void kfree_sensitive(const void* p);
void kfree_bulk(size_t n, void** blocks);
size_t ksize(const void* p);
size_t kmalloc_size_roundup(size_t size);

/* As kmalloc, but aligned to no more than a page, and NULL for a size above INT_MAX. */
void* kvmalloc(size_t size, gfp_t flags);
void* kvzalloc(size_t size, gfp_t flags);
void* kvmalloc_node(size_t size, gfp_t flags, int node);
void* kvzalloc_node(size_t size, gfp_t flags, int node);
void* kvmalloc_array(size_t n, size_t size, gfp_t flags);
void* kvcalloc(size_t n, size_t size, gfp_t flags);
void* kvcalloc_node(size_t n, size_t size, gfp_t flags, int node);
void* kvrealloc(const void* p, size_t new_size, gfp_t flags);
void kvfree(const void* p);
void kvfree_sensitive(const void* p, size_t len);

char* kstrdup(const char* s, gfp_t flags);
char* kstrndup(const char* s, size_t max_len, gfp_t flags);
void* kmemdup(const void* src, size_t len, gfp_t flags);
char* kmemdup_nul(const char* s, size_t len, gfp_t flags);
void* kmemdup_array(const void* src, size_t n, size_t size, gfp_t flags);
void* kvmemdup(const void* src, size_t len, gfp_t flags);
char* kasprintf(gfp_t flags, const char* fmt, ...) __attribute__((__format__(__printf__, 2, 3)));
char* kvasprintf(gfp_t flags, const char* fmt, va_list args) __attribute__((__format__(__printf__, 2, 0)));

/* The first two always copy. kfree_const ignores an address outside the heap, such as a string literal's. */
const char* kstrdup_const(const char* s, gfp_t flags);
const char* kvasprintf_const(gfp_t flags, const char* fmt, va_list args) __attribute__((__format__(__printf__, 2, 0)));
void kfree_const(const void* p);

/* kmalloc_obj(what[, flags]) and kmalloc_objs(what, n[, flags]), where `what` is a type or an expression. */
#ifdef KMEM_LINUX_VARIADIC
#define kmalloc_obj(...) KMEM_LINUX_OBJ(kmalloc, __VA_ARGS__, GFP_KERNEL, 0)
#define kzalloc_obj(...) KMEM_LINUX_OBJ(kzalloc, __VA_ARGS__, GFP_KERNEL, 0)
#define kvmalloc_obj(...) KMEM_LINUX_OBJ(kvmalloc, __VA_ARGS__, GFP_KERNEL, 0)
#define kvzalloc_obj(...) KMEM_LINUX_OBJ(kvzalloc, __VA_ARGS__, GFP_KERNEL, 0)
#define kmalloc_objs(...) KMEM_LINUX_OBJS(kmalloc_array, __VA_ARGS__, GFP_KERNEL, 0)
#define kzalloc_objs(...) KMEM_LINUX_OBJS(kcalloc, __VA_ARGS__, GFP_KERNEL, 0)
#define kvmalloc_objs(...) KMEM_LINUX_OBJS(kvmalloc_array, __VA_ARGS__, GFP_KERNEL, 0)
#define kvzalloc_objs(...) KMEM_LINUX_OBJS(kvcalloc, __VA_ARGS__, GFP_KERNEL, 0)
#define KMEM_LINUX_OBJ(function, what, flags, ...) ((__typeof__(what)*)function(sizeof(what), flags))
#define KMEM_LINUX_OBJS(function, what, n, flags, ...) ((__typeof__(what)*)function(n, sizeof(what), flags))
#endif

#ifdef __cplusplus
}
#endif

#endif
