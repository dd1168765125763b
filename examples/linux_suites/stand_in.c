/* What the radix-tree suites ask of their stand-in allocator beyond allocating: a request that may not block must fail,
   and live objects are counted. The linker's --wrap puts these functions before kmem's. */
#include <linux/slab.h>

#ifdef KMEM_CHECKED
#include <kmem/c/checked.h>
#endif

int nr_allocated, preempt_count, test_verbose, kmalloc_verbose;

void* __real_kmalloc(size_t size, gfp_t flags);
void* __real_kzalloc(size_t size, gfp_t flags);
void* __real_kmem_linux_cache_alloc(struct kmem_cache* cache, gfp_t flags);
void __real_kmem_linux_cache_free(struct kmem_cache* cache, void* object);

void* __wrap_kmalloc(size_t size, gfp_t flags) {
  return gfpflags_allow_blocking(flags) ? __real_kmalloc(size, flags) : NULL;
}

void* __wrap_kzalloc(size_t size, gfp_t flags) {
  return gfpflags_allow_blocking(flags) ? __real_kzalloc(size, flags) : NULL;
}

void* __wrap_kmem_linux_cache_alloc(struct kmem_cache* cache, gfp_t flags) {
  void* object = gfpflags_allow_blocking(flags) ? __real_kmem_linux_cache_alloc(cache, flags) : NULL;
  if (object != NULL) __atomic_fetch_add(&nr_allocated, 1, __ATOMIC_RELAXED);
  return object;
}

void* __wrap_kmem_cache_alloc_lru(struct kmem_cache* cache, struct list_lru* lru, gfp_t flags) {
  (void)lru;
  return __wrap_kmem_linux_cache_alloc(cache, flags);
}

void __wrap_kmem_linux_cache_free(struct kmem_cache* cache, void* object) {
  __atomic_fetch_sub(&nr_allocated, 1, __ATOMIC_RELAXED);
  __real_kmem_linux_cache_free(cache, object);
}

#ifdef KMEM_CHECKED
__attribute__((destructor)) static void check_heap(void) { kmem_check_heap(); }
#endif
