/* The allocation flags, with the values of Linux 3.10. See docs/linux.md. */
#ifndef KMEM_LINUX_GFP_H
#define KMEM_LINUX_GFP_H

/* Define KMEM_HAVE_GFP_T if your own headers declare gfp_t, as an integer or enumeration of the size of an int. */
#ifndef KMEM_HAVE_GFP_T
typedef unsigned int gfp_t;
#endif

/* Which memory. */
#define __GFP_DMA 0x1u
#define __GFP_HIGHMEM 0x2u
#define __GFP_DMA32 0x4u
#define __GFP_COLD 0x100u
#define __GFP_THISNODE 0x40000u

/* What may be done to get it. */
#define __GFP_WAIT 0x10u
#define __GFP_DIRECT_RECLAIM __GFP_WAIT
#define __GFP_HIGH 0x20u
#define __GFP_MEMALLOC 0x2000u
#define __GFP_NOMEMALLOC 0x10000u
#define __GFP_IO 0x40u
#define __GFP_FS 0x80u
#define __GFP_REPEAT 0x400u
#define __GFP_NOFAIL 0x800u
#define __GFP_NORETRY 0x1000u
#define __GFP_RETRY_MAYFAIL 0x2000000u /* newer than 3.10 */

#define __GFP_NOWARN 0x200u
#define __GFP_ZERO 0x8000u

/* Accepted, with nothing here to act on. */
#define __GFP_MOVABLE 0x8u
#define __GFP_COMP 0x4000u
#define __GFP_HARDWALL 0x20000u
#define __GFP_RECLAIMABLE 0x80000u
#define __GFP_ACCOUNT 0x100000u
#define __GFP_ZEROTAGS 0x800000u
#define __GFP_WRITE 0x1000000u
#define __GFP_NOLOCKDEP 0x0u
#define __GFP_NO_OBJ_EXT 0x0u
#define __GFP_SKIP_KASAN 0x0u
#define __GFP_SKIP_ZERO 0x0u

/* Any request may wake the reaper. With no bit for that, GFP_NOIO equals __GFP_RECLAIM, as it does in Linux. */
#define __GFP_KSWAPD_RECLAIM 0x0u
#define __GFP_RECLAIM (__GFP_DIRECT_RECLAIM | __GFP_KSWAPD_RECLAIM)

/* The XArray and the radix tree keep flags of their own in the zone bits, and above all the others. */
#define GFP_ZONEMASK (__GFP_DMA | __GFP_HIGHMEM | __GFP_DMA32 | __GFP_MOVABLE)
#define __GFP_BITS_SHIFT 26
#define __GFP_BITS_MASK ((1u << __GFP_BITS_SHIFT) - 1)

#define GFP_NOWAIT 0x0u
#define GFP_ATOMIC __GFP_HIGH
#define GFP_NOIO __GFP_WAIT
#define GFP_NOFS (__GFP_WAIT | __GFP_IO)
#define GFP_KERNEL (__GFP_WAIT | __GFP_IO | __GFP_FS)
#define GFP_KERNEL_ACCOUNT (GFP_KERNEL | __GFP_ACCOUNT)
#define GFP_USER (GFP_KERNEL | __GFP_HARDWALL)
#define GFP_HIGHUSER (GFP_USER | __GFP_HIGHMEM)
#define GFP_HIGHUSER_MOVABLE (GFP_HIGHUSER | __GFP_MOVABLE)
#define GFP_TRANSHUGE (GFP_HIGHUSER_MOVABLE | __GFP_COMP | __GFP_NOMEMALLOC | __GFP_NOWARN)
#define GFP_TRANSHUGE_LIGHT (GFP_TRANSHUGE & ~__GFP_RECLAIM)
#define GFP_DMA __GFP_DMA
#define GFP_DMA32 __GFP_DMA32

#define gfpflags_allow_blocking(flags) (((flags) & __GFP_DIRECT_RECLAIM) != 0)

#define NUMA_NO_NODE (-1)

#endif
