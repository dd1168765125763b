/* kmem_alloc(D3) and physreq(D4), as UnixWare has them. See docs/unixware.md. */
#ifndef KMEM_UNIXWARE_SYS_KMEM_H
#define KMEM_UNIXWARE_SYS_KMEM_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* UnixWare has these in <sys/types.h>. Define KMEM_HAVE_DDI_TYPES where yours does too. */
#ifndef KMEM_HAVE_DDI_TYPES
typedef uint64_t paddr_t;
typedef unsigned char uchar_t;
typedef unsigned long ulong_t;
typedef enum { B_FALSE, B_TRUE } boolean_t;
#endif

#define KM_SLEEP 0x0
#define KM_NOSLEEP 0x1

#define PREQ_PHYSCONTIG 0x1

/* Get one from physreq_alloc. Call physreq_prep before its first use, and after each change. */
typedef struct physreq {
  paddr_t phys_align;     /* of the first byte; a power of two */
  paddr_t phys_boundary;  /* 0, or a power of two whose multiples a block does not cross */
  uchar_t phys_dmasize;   /* the address bits that the device has; 0 for no DMA */
  uchar_t phys_max_scgth; /* the most physical pieces that a block may have; 0 for any number */
  uchar_t phys_flags;
  uint64_t phys_private;
} physreq_t;

/* Symbols of their own make mixed dialects fail to link. */
#define KMEM_UNIXWARE_SYMBOL(name) __asm__("kmem_unixware_" #name)

void* kmem_alloc(size_t size, int flag) KMEM_UNIXWARE_SYMBOL(alloc);
void* kmem_zalloc(size_t size, int flag) KMEM_UNIXWARE_SYMBOL(zalloc);
void kmem_free(void* addr, size_t size) KMEM_UNIXWARE_SYMBOL(free);

physreq_t* physreq_alloc(int flag) KMEM_UNIXWARE_SYMBOL(physreq_alloc);
boolean_t physreq_prep(physreq_t* preqp, int flag) KMEM_UNIXWARE_SYMBOL(physreq_prep);
void physreq_free(physreq_t* preqp) KMEM_UNIXWARE_SYMBOL(physreq_free);

/* These two go back through kmem_free. */
void* kmem_alloc_physreq(size_t size, const physreq_t* preqp, int flag) KMEM_UNIXWARE_SYMBOL(alloc_physreq);
void* kmem_zalloc_physreq(size_t size, const physreq_t* preqp, int flag) KMEM_UNIXWARE_SYMBOL(zalloc_physreq);

void* kmem_alloc_physcontig(size_t size, const physreq_t* preqp, int flag) KMEM_UNIXWARE_SYMBOL(alloc_physcontig);
void kmem_free_physcontig(void* addr, size_t size) KMEM_UNIXWARE_SYMBOL(free_physcontig);

/* Not in UnixWare: the physical address of a byte of a block. A process gets a simulated one. */
paddr_t kmem_physical_address(const void* addr) KMEM_UNIXWARE_SYMBOL(physical_address);

#ifdef __cplusplus
}
#endif

#endif
