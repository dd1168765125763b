/* OpenZFS has a vmem_t of its own, and uses the pointer macros on typed pointers. */
#include <sys/kmem.h>
#include <sys/kmem_cache.h>

typedef struct {
  int unused;
} vmem_t;

int openzfs_caller(void) {
  const fstrans_cookie_t cookie = spl_fstrans_mark();
  vmem_t* source = NULL;
  kmem_cache_t* cache = kmem_cache_create("zio", 8, 0, NULL, NULL, NULL, NULL, source, KMC_RECLAIMABLE | KMC_SLAB);
  long *block = vmem_zalloc(sizeof *block, KM_SLEEP), *link = block;
  int right = POINTER_IS_VALID(link);
  POINTER_INVALIDATE(&link);
  right = right && !POINTER_IS_VALID(link);
  vmem_free(block, sizeof *block);
  kmem_cache_destroy(cache);
  spl_fstrans_unmark(cookie);
  return right;
}
