/* The synopsis of the manual page, restated: a signature that differs does not compile. */
#include <linux/gfp.h>
#include <linux/slab.h>

void* kmalloc_array(size_t n, size_t size, gfp_t flags);

int* linux_caller(void) {
  int* table = kmalloc_array(2, sizeof *table, GFP_KERNEL | __GFP_NOFAIL);
  table[0] = 1;
  table[1] = 2;
  return krealloc_array(table, 3, sizeof *table, GFP_KERNEL | __GFP_NOFAIL | __GFP_ZERO);
}
