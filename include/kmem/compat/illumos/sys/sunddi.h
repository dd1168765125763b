/* ddi_umem_alloc(9F), as illumos has it. See docs/illumos.md. */
#ifndef KMEM_ILLUMOS_SYS_SUNDDI_H
#define KMEM_ILLUMOS_SYS_SUNDDI_H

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

#ifdef __cplusplus
}
#endif

#endif
