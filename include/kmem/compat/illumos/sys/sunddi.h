/* ddi_umem_alloc(9F), as illumos has it. See docs/illumos.md. */
#ifndef KMEM_ILLUMOS_SYS_SUNDDI_H
#define KMEM_ILLUMOS_SYS_SUNDDI_H

#include <stdint.h>

#include "kmem.h"

#ifdef __cplusplus
extern "C" {
#endif

#define DDI_UMEM_SLEEP 0x0
#define DDI_UMEM_NOSLEEP 0x1
#define DDI_UMEM_PAGEABLE 0x2

typedef void* ddi_umem_cookie_t;

void* ddi_umem_alloc(size_t size, int flag, ddi_umem_cookie_t* cookiep);
void ddi_umem_free(ddi_umem_cookie_t cookie);

/* Not in illumos: the size in whole pages, and whether the pages are locked. A process may be refused the lock. */
size_t kmem_umem_size(ddi_umem_cookie_t cookie);
int kmem_umem_locked(ddi_umem_cookie_t cookie);

/* Pages that follow each other in physical memory, or in a file. */
typedef struct kmem_umem_extent {
  void* address;     /* in the kernel */
  size_t size;       /* in bytes */
  uint64_t position; /* the physical address, or the offset in `file` */
  int file;          /* a descriptor that lives as long as the cookie, or -1 */
} kmem_umem_extent_t;

/* Returns 0 to go on, or a positive error number. */
typedef int kmem_umem_map_t(const kmem_umem_extent_t* extent, void* arg);

#define KMEM_UMEM_BAD_RANGE (-1)  /* empty, not in whole pages, or past the end */
#define KMEM_UMEM_NOT_SHARED (-2) /* the system refused the block a file */

/* Not in illumos: the core of devmap_umem_setup. Calls `map` for each extent of the range, in order. Returns 0, the
 * first error of `map`, or one of the two above. */
int kmem_umem_export(ddi_umem_cookie_t cookie, size_t offset, size_t length, kmem_umem_map_t* map, void* arg);

#ifdef __cplusplus
}
#endif

#endif
