#include <linux/gfp.h>
#include <linux/slab.h>
#include <string.h>

#include "expect.h"

_Static_assert(__GFP_DMA == 0x1 && __GFP_HIGHMEM == 0x2 && __GFP_DMA32 == 0x4 && __GFP_COLD == 0x100, "which");
_Static_assert(__GFP_HARDWALL == 0x20000 && __GFP_THISNODE == 0x40000 && NUMA_NO_NODE == -1, "which");
_Static_assert(__GFP_WAIT == 0x10 && __GFP_DIRECT_RECLAIM == 0x10 && __GFP_HIGH == 0x20, "how");
_Static_assert(__GFP_IO == 0x40 && __GFP_FS == 0x80 && __GFP_REPEAT == 0x400 && __GFP_NOFAIL == 0x800, "how");
_Static_assert(__GFP_NORETRY == 0x1000 && __GFP_RETRY_MAYFAIL == 0x2000000, "how");
_Static_assert(__GFP_NOWARN == 0x200 && __GFP_ZERO == 0x8000 && _Generic((gfp_t)0, unsigned: 1), "the rest");
_Static_assert(GFP_NOWAIT == 0 && GFP_ATOMIC == 0x20 && GFP_NOIO == 0x10 && GFP_NOFS == 0x50, "sets");
_Static_assert(GFP_KERNEL == 0xd0 && GFP_USER == 0x200d0 && GFP_HIGHUSER == 0x200d2, "sets");
_Static_assert(GFP_DMA == 0x1 && GFP_DMA32 == 0x4, "sets");

static void dirty_and_free(void* p) {
  EXPECT(is_aligned(p, 128) && ksize(p) >= 384);
  kfree(memset(p, 1, 384));
}

static void check_zero_and_free(void* p) {
  EXPECT(p != NULL && holds_only(p, 384, 0));
  dirty_and_free(p);
}

static void allocation(gfp_t flags) {
  dirty_and_free(kmalloc(384, flags));
  dirty_and_free(kmalloc_array(3, 128, flags));
  dirty_and_free(kmalloc_node(384, flags, 0));
  dirty_and_free(kmalloc_array_node(3, 128, flags, NUMA_NO_NODE));
  check_zero_and_free(kmalloc(384, flags | __GFP_ZERO));
  check_zero_and_free(kzalloc(384, flags));
  check_zero_and_free(kcalloc(3, 128, flags));
  check_zero_and_free(kzalloc_node(384, flags, 0));
  check_zero_and_free(kcalloc_node(3, 128, flags, NUMA_NO_NODE));
}

int main(void) {
  allocation(GFP_NOWAIT);
  allocation(GFP_ATOMIC | __GFP_COLD);
  allocation(GFP_NOIO | __GFP_NORETRY);
  allocation(GFP_NOFS | __GFP_REPEAT);
  allocation(GFP_KERNEL | __GFP_NOFAIL | __GFP_THISNODE);
  allocation(GFP_HIGHUSER | __GFP_RETRY_MAYFAIL);
  allocation(GFP_KERNEL | GFP_DMA);
  allocation(GFP_KERNEL | GFP_DMA32);

  EXPECT(kmalloc(0, GFP_KERNEL) == ZERO_SIZE_PTR && ZERO_SIZE_PTR == (void*)16 && ksize(ZERO_SIZE_PTR) == 0);
  EXPECT(ZERO_OR_NULL_PTR(NULL) && ZERO_OR_NULL_PTR(ZERO_SIZE_PTR) && kstrdup(NULL, GFP_KERNEL) == NULL);
  EXPECT(kmalloc_array(SIZE_MAX, 2, GFP_KERNEL | __GFP_NOWARN) == NULL);
  kfree(NULL);
  kfree(ZERO_SIZE_PTR);

  char* p = krealloc(kstrdup("eth0", GFP_KERNEL), 1000, GFP_KERNEL | __GFP_ZERO);
  EXPECT(strcmp(p, "eth0") == 0 && holds_only(p + 5, 995, 0));
  EXPECT(krealloc_array(p, SIZE_MAX, 2, GFP_KERNEL | __GFP_NOWARN) == NULL && krealloc(p, 999, GFP_KERNEL) == p);
  char* copy = kmemdup(p, 5, GFP_KERNEL);
  EXPECT(strcmp(copy, "eth0") == 0 && krealloc(p, 0, GFP_KERNEL) == ZERO_SIZE_PTR);
  kfree_sensitive(copy);
}
