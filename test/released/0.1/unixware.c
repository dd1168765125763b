#include <string.h>
#include <sys/ddi.h>
#include <sys/kmem.h>

#include "expect.h"

_Static_assert(KM_SLEEP == 0 && KM_NOSLEEP == 1 && PREQ_PHYSCONTIG == 1 && B_FALSE == 0 && B_TRUE == 1, "flags");
_Static_assert(sizeof(paddr_t) == 8 && sizeof(uchar_t) == 1 && sizeof(ulong_t) == sizeof(long), "types");

/* An object file that was compiled against the released header asks for this symbol. */
void* kmem_unixware_alloc(size_t size, int flag);

static int suits_isa(const char* p, size_t size) {
  const paddr_t first = kmem_physical_address(p), last = kmem_physical_address(p + size - 1);
  return first % 512 == 0 && last == first + size - 1 && first >> 16 == last >> 16 && last >> 24 == 0;
}

int main(void) {
  kmem_free(memset(kmem_unixware_alloc(100, KM_SLEEP), 1, 100), 100);
  char* p = kmem_zalloc(100, KM_NOSLEEP);
  EXPECT(is_aligned(p, 16) && holds_only(p, 100, 0) && kmem_alloc(0, KM_SLEEP) == NULL && ptob(4) == 16384);
  kmem_free(p, 100);
  kmem_free(NULL, 0);

  physreq_t* isa = physreq_alloc(KM_SLEEP);
  EXPECT(isa->phys_align == 1 && isa->phys_boundary == 0 && isa->phys_dmasize == 0);
  EXPECT(isa->phys_max_scgth == 0 && isa->phys_flags == 0);
  isa->phys_align = 3;
  const boolean_t prepared = physreq_prep(isa, KM_SLEEP);
  EXPECT(prepared == B_FALSE);
  isa->phys_align = 512;
  isa->phys_boundary = 0x10000;
  isa->phys_dmasize = 24;
  isa->phys_flags = PREQ_PHYSCONTIG;
  EXPECT(physreq_prep(isa, KM_SLEEP) == B_TRUE);

  p = kmem_alloc_physreq(9000, isa, KM_SLEEP);
  EXPECT(suits_isa(p, 9000));
  kmem_free(memset(p, 1, 9000), 9000);
  p = kmem_zalloc_physreq(9000, isa, KM_SLEEP);
  EXPECT(suits_isa(p, 9000) && holds_only(p, 9000, 0));
  kmem_free(p, 9000);
  p = kmem_alloc_physcontig(ptob(16), isa, KM_SLEEP);
  EXPECT(suits_isa(p, ptob(16)) && kmem_alloc_physcontig(ptob(17), isa, KM_NOSLEEP) == NULL);
  physreq_free(isa);
  kmem_free_physcontig(p, ptob(16));
}
