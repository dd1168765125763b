/* The illumos functions, and what OpenZFS calls beyond them. See docs/openzfs.md. */
#ifndef KMEM_OPENZFS_SYS_KMEM_H
#define KMEM_OPENZFS_SYS_KMEM_H

#include <stdint.h>

/* OpenZFS declares vmem_t itself. */
#ifndef KMEM_HAVE_VMEM_T
#define KMEM_HAVE_VMEM_T
#endif
#include "../../illumos/sys/kmem.h"

#ifdef __cplusplus
extern "C" {
#endif

/* These choose among the allocators that OpenZFS has on Linux. Here there is one, and it can reclaim any cache. */
#define KMC_SLAB 0
#define KMC_KVMEM 0
#define KMC_RECLAIMABLE 0

/* An illumos kernel has arena calls under these names, so the symbols are kmem's own. Size 0 does not give NULL. */
#define vmem_alloc kmem_openzfs_vmem_alloc
#define vmem_zalloc kmem_openzfs_vmem_zalloc
#define vmem_free kmem_openzfs_vmem_free
void* vmem_alloc(size_t size, int flag);
void* vmem_zalloc(size_t size, int flag);
void vmem_free(const void* buf, size_t size);

/* As snprintf, but it returns the length that it wrote. */
int kmem_scnprintf(char* buf, size_t size, const char* fmt, ...) __attribute__((__format__(__printf__, 3, 4)));

int kmem_cache_reap_active(void);
uint64_t spl_kmem_cache_inuse(kmem_cache_t* cache);
uint64_t spl_kmem_cache_entry_size(kmem_cache_t* cache);

/* For a move callback, which may be shown an object that is free. A checked heap's patterns are not valid. */
#define POINTER_IS_VALID(p) (((uintptr_t)(p) & 3) == 0)
#define POINTER_INVALIDATE(pp) (*(pp) = (__typeof__(*(pp)))((uintptr_t)*(pp) | 1))

/* Between a mark and its unmark, the thread's requests run no reclaimer that calls a file system. They nest. */
typedef struct {
  uintptr_t kmem_thread;
  void* kmem_scope[4];
} fstrans_cookie_t;

fstrans_cookie_t spl_fstrans_mark(void);
void spl_fstrans_unmark(fstrans_cookie_t cookie);

#ifdef __cplusplus
}
#endif

#endif
