/* kmalloc_array(9) and its kin, as Linux has them. See docs/linux.md. */
#ifndef KMEM_LINUX_SLAB_H
#define KMEM_LINUX_SLAB_H

#include <stddef.h>
#include <stdint.h>

#include "gfp.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The result for size 0. It is not NULL, it may be freed, and it must not be dereferenced. */
#define ZERO_SIZE_PTR ((void*)16)
#define ZERO_OR_NULL_PTR(p) ((uintptr_t)(p) <= 16)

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

void kfree(const void* p);
void kfree_sensitive(const void* p);
size_t ksize(const void* p);

char* kstrdup(const char* s, gfp_t flags);
void* kmemdup(const void* src, size_t len, gfp_t flags);

#ifdef __cplusplus
}
#endif

#endif
