/* ptob(D3), as UnixWare has it. See docs/unixware.md. */
#ifndef KMEM_UNIXWARE_SYS_DDI_H
#define KMEM_UNIXWARE_SYS_DDI_H

#include "kmem.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Pages to bytes. A product that wraps gives the largest value, which no allocation can meet. */
ulong_t ptob(ulong_t numpages) KMEM_UNIXWARE_SYMBOL(ptob);

#ifdef __cplusplus
}
#endif

#endif
