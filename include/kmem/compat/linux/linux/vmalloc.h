/* Whole pages, as Linux's vmalloc gives them. Here they are one run of the heap's. See docs/linux.md. */
#ifndef KMEM_LINUX_VMALLOC_H
#define KMEM_LINUX_VMALLOC_H

#include <stddef.h>

#include "gfp.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Those with no flags may sleep. Size 0 gives NULL. */
void* vmalloc(unsigned long size);
void* vzalloc(unsigned long size);
void* vmalloc_user(unsigned long size);
void* vmalloc_node(unsigned long size, int node);
void* vzalloc_node(unsigned long size, int node);
void* vmalloc_32(unsigned long size);
void* vmalloc_32_user(unsigned long size);
void* __vmalloc(unsigned long size, gfp_t flags);
#define vmalloc_huge __vmalloc

void* vmalloc_array(size_t n, size_t size);
void* vcalloc(size_t n, size_t size);
void* __vmalloc_array(size_t n, size_t size, gfp_t flags);
void* __vcalloc(size_t n, size_t size, gfp_t flags);

void* vrealloc(const void* p, size_t new_size, gfp_t flags);

/* Legal in any context. */
void vfree(const void* p);
#define vfree_atomic vfree

#ifdef __cplusplus
}
#endif

#endif
