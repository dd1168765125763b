/* The synopsis of the manual page, restated: a signature that differs does not compile. */
#include <linux/gfp.h>
#include <linux/mempool.h>
#include <linux/slab.h>
#include <linux/vmalloc.h>

void* kmalloc_array(size_t n, size_t size, gfp_t flags);

int* linux_caller(void) {
  int* table = kmalloc_array(2, sizeof *table, GFP_KERNEL | __GFP_NOFAIL);
  struct kmem_cache* cache = kmem_cache_create("caller", 8, 0, SLAB_PANIC, NULL);
  mempool_t* pool = mempool_create_slab_pool(1, cache);
  mempool_free(kmem_cache_alloc(cache, GFP_KERNEL), pool);
  mempool_destroy(pool);
  kmem_cache_destroy(cache);
  vfree(vzalloc(1));
  table[0] = 1;
  table[1] = 2;
  return krealloc_array(table, 3, sizeof *table, GFP_KERNEL | __GFP_NOFAIL | __GFP_ZERO);
}
