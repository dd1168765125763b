/* Pools that make progress on a full heap, as Linux has them. See docs/linux.md. */
#ifndef KMEM_LINUX_MEMPOOL_H
#define KMEM_LINUX_MEMPOOL_H

#include "slab.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef void* mempool_alloc_t(gfp_t flags, void* pool_data);
typedef void mempool_free_t(void* element, void* pool_data);

/* All zeroes is a pool that is not initialised, which mempool_exit accepts. The members are for reading. */
typedef struct mempool_s {
  int min_nr;
  void* pool_data;
  mempool_alloc_t* alloc;
  mempool_free_t* free;
  void* kmem_state;
} mempool_t;

/* Those that return an int give 0, -ENOMEM, or -EINVAL for a negative min_nr. */
int mempool_init(mempool_t* pool, int min_nr, mempool_alloc_t* alloc_fn, mempool_free_t* free_fn, void* pool_data);
int mempool_init_node(mempool_t* pool, int min_nr, mempool_alloc_t* alloc_fn, mempool_free_t* free_fn, void* pool_data,
                      gfp_t flags, int node);
void mempool_exit(mempool_t* pool);

mempool_t* mempool_create(int min_nr, mempool_alloc_t* alloc_fn, mempool_free_t* free_fn, void* pool_data);
mempool_t* mempool_create_node(int min_nr, mempool_alloc_t* alloc_fn, mempool_free_t* free_fn, void* pool_data,
                               gfp_t flags, int node);
void mempool_destroy(mempool_t* pool);

int mempool_resize(mempool_t* pool, int min_nr);
int mempool_is_saturated(mempool_t* pool);
#define mempool_initialized(pool) ((pool)->kmem_state != NULL)

/* Never NULL if the flags allow sleep. */
void* mempool_alloc(mempool_t* pool, gfp_t flags);
void* mempool_alloc_preallocated(mempool_t* pool);
#define mempool_alloc_noreserve(pool, flags) ((pool)->alloc(flags, (pool)->pool_data))
void mempool_free(void* element, mempool_t* pool);

/* Suppliers. Their pool_data is a cache, or a size. */
void* mempool_alloc_slab(gfp_t flags, void* pool_data);
void mempool_free_slab(void* element, void* pool_data);
void* mempool_kmalloc(gfp_t flags, void* pool_data);
void mempool_kfree(void* element, void* pool_data);
void* mempool_kvmalloc(gfp_t flags, void* pool_data);
#define mempool_kvfree mempool_kfree

#define mempool_init_slab_pool(pool, min_nr, cache) \
  mempool_init(pool, min_nr, mempool_alloc_slab, mempool_free_slab, cache)
#define mempool_init_kmalloc_pool(pool, min_nr, size) \
  mempool_init(pool, min_nr, mempool_kmalloc, mempool_kfree, (void*)(size_t)(size))
#define mempool_init_kvmalloc_pool(pool, min_nr, size) \
  mempool_init(pool, min_nr, mempool_kvmalloc, mempool_kvfree, (void*)(size_t)(size))
#define mempool_create_slab_pool(min_nr, cache) mempool_create(min_nr, mempool_alloc_slab, mempool_free_slab, cache)
#define mempool_create_kmalloc_pool(min_nr, size) \
  mempool_create(min_nr, mempool_kmalloc, mempool_kfree, (void*)(size_t)(size))
#define mempool_create_kvmalloc_pool(min_nr, size) \
  mempool_create(min_nr, mempool_kvmalloc, mempool_kvfree, (void*)(size_t)(size))

#ifdef __cplusplus
}
#endif

#endif
