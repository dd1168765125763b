/* OpenZFS finds vmem_alloc under this name. See docs/openzfs.md. */
#ifndef KMEM_OPENZFS_SYS_VMEM_H
#define KMEM_OPENZFS_SYS_VMEM_H

#include "kmem.h"

/* The header that this one replaces is where the kernel build of OpenZFS declares it. */
typedef struct vmem vmem_t;

#endif
