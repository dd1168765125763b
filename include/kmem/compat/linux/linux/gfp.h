/* The allocation flags, with the values of Linux 3.10. See docs/linux.md. */
#ifndef KMEM_LINUX_GFP_H
#define KMEM_LINUX_GFP_H

typedef unsigned int gfp_t;

/* Which memory. */
#define __GFP_DMA 0x1u
#define __GFP_HIGHMEM 0x2u
#define __GFP_DMA32 0x4u
#define __GFP_COLD 0x100u
#define __GFP_HARDWALL 0x20000u /* accepted; there are no cpusets */
#define __GFP_THISNODE 0x40000u

/* What may be done to get it. */
#define __GFP_WAIT 0x10u
#define __GFP_DIRECT_RECLAIM __GFP_WAIT
#define __GFP_HIGH 0x20u
#define __GFP_IO 0x40u
#define __GFP_FS 0x80u
#define __GFP_REPEAT 0x400u
#define __GFP_NOFAIL 0x800u
#define __GFP_NORETRY 0x1000u
#define __GFP_RETRY_MAYFAIL 0x2000000u /* newer than 3.10 */

#define __GFP_NOWARN 0x200u
#define __GFP_ZERO 0x8000u

#define GFP_NOWAIT 0x0u
#define GFP_ATOMIC __GFP_HIGH
#define GFP_NOIO __GFP_WAIT
#define GFP_NOFS (__GFP_WAIT | __GFP_IO)
#define GFP_KERNEL (__GFP_WAIT | __GFP_IO | __GFP_FS)
#define GFP_USER (GFP_KERNEL | __GFP_HARDWALL)
#define GFP_HIGHUSER (GFP_USER | __GFP_HIGHMEM)
#define GFP_DMA __GFP_DMA
#define GFP_DMA32 __GFP_DMA32

#define NUMA_NO_NODE (-1)

#endif
