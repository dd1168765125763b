/* The object caches of <linux/slab.h>. Include that. */
#ifndef KMEM_LINUX_SLAB_CACHE_H
#define KMEM_LINUX_SLAB_CACHE_H

#include <stddef.h>

#include "gfp.h"

#if defined(__cplusplus) || (defined(__STDC_VERSION__) && __STDC_VERSION__ >= 199901L)
#define KMEM_LINUX_VARIADIC
#endif

#ifdef __cplusplus
extern "C" {
#endif

typedef unsigned int slab_flags_t;

#define SLAB_HWCACHE_ALIGN 0x1u
#define SLAB_CACHE_DMA 0x2u
#define SLAB_CACHE_DMA32 0x4u
#define SLAB_PANIC 0x8u
#define SLAB_TYPESAFE_BY_RCU 0x10u

/* Accepted. Caches are never merged, nothing is charged, and the heap's options choose the checks. */
#define SLAB_NO_MERGE 0x100u
#define SLAB_ACCOUNT 0x200u
#define SLAB_RECLAIM_ACCOUNT 0x400u
#define SLAB_TEMPORARY SLAB_RECLAIM_ACCOUNT
#define SLAB_CONSISTENCY_CHECKS 0x800u
#define SLAB_RED_ZONE 0x1000u
#define SLAB_POISON 0x2000u
#define SLAB_STORE_USER 0x4000u
#define SLAB_TRACE 0x8000u
#define SLAB_DEBUG_OBJECTS 0x10000u
#define SLAB_NOLEAKTRACE 0x20000u
#define SLAB_FAILSLAB 0x40000u
#define SLAB_KASAN 0x80000u
#define SLAB_SKIP_KFENCE 0x100000u
#define SLAB_NO_USER_FLAGS 0x200000u
#define SLAB_NO_OBJ_EXT 0x400000u

struct kmem_cache;
struct list_lru;

struct kmem_cache_args {
  unsigned int align;
  unsigned int useroffset, usersize; /* must lie within the object */
  unsigned int freeptr_offset;       /* accepted: no free pointer is ever kept in an object */
  unsigned char use_freeptr_offset;
  void (*ctor)(void* object);
};

/* illumos has other functions under these four names, so the symbols are kmem's own. */
struct kmem_cache* kmem_linux_cache_create(const char* name, unsigned int size, unsigned int align, slab_flags_t flags,
                                           void (*ctor)(void* object));
void kmem_linux_cache_destroy(struct kmem_cache* cache);
void* kmem_linux_cache_alloc(struct kmem_cache* cache, gfp_t flags);
void kmem_linux_cache_free(struct kmem_cache* cache, void* object);

/* In a file that includes illumos's <sys/kmem.h> too, the names are illumos's. */
#ifndef KMEM_ILLUMOS_SYS_KMEM_H
#define kmem_cache_destroy kmem_linux_cache_destroy
#define kmem_cache_alloc kmem_linux_cache_alloc
#define kmem_cache_free kmem_linux_cache_free
#ifdef KMEM_LINUX_VARIADIC
/* Takes (name, size, align, flags, ctor) or (name, size, args, flags). */
#define kmem_cache_create(...) \
  KMEM_LINUX_SIXTH(__VA_ARGS__, kmem_linux_cache_create, __kmem_cache_create_args, 0)(__VA_ARGS__)
#define KMEM_LINUX_SIXTH(a, b, c, d, e, sixth, ...) sixth
#else
#define kmem_cache_create kmem_linux_cache_create
#endif
#endif

struct kmem_cache* __kmem_cache_create_args(const char* name, unsigned int size, struct kmem_cache_args* args,
                                            slab_flags_t flags);
struct kmem_cache* kmem_cache_create_usercopy(const char* name, unsigned int size, unsigned int align,
                                              slab_flags_t flags, unsigned int useroffset, unsigned int usersize,
                                              void (*ctor)(void* object));

#define KMEM_CACHE(tag, flags) kmem_linux_cache_create(#tag, sizeof(struct tag), __alignof__(struct tag), flags, NULL)
#define KMEM_CACHE_USERCOPY(tag, flags, field)                                                                      \
  kmem_cache_create_usercopy(#tag, sizeof(struct tag), __alignof__(struct tag), flags, offsetof(struct tag, field), \
                             sizeof(((struct tag*)0)->field), NULL)

void* kmem_cache_zalloc(struct kmem_cache* cache, gfp_t flags);
void* kmem_cache_alloc_node(struct kmem_cache* cache, gfp_t flags, int node);
void* kmem_cache_alloc_lru(struct kmem_cache* cache, struct list_lru* lru, gfp_t flags);

/* Returns n, or 0 having allocated nothing. */
int kmem_cache_alloc_bulk(struct kmem_cache* cache, gfp_t flags, size_t n, void** objects);
void kmem_cache_free_bulk(struct kmem_cache* cache, size_t n, void** objects);

unsigned int kmem_cache_size(struct kmem_cache* cache);
int kmem_cache_shrink(struct kmem_cache* cache);

#ifdef __cplusplus
}
#endif

#endif
