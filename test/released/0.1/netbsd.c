#include <string.h>
#include <sys/kmem.h>

#include "expect.h"

_Static_assert(KM_SLEEP == 1 && KM_NOSLEEP == 2 && _Generic((km_flag_t)0, unsigned: 1), "flags");

/* An object file that was compiled against the released header asks for this symbol. */
void* kmem_netbsd_alloc(size_t size, km_flag_t flags);

int main(void) {
  kmem_free(memset(kmem_netbsd_alloc(100, KM_SLEEP), 1, 100), 100);
  void* p = kmem_zalloc(100, KM_NOSLEEP);
  EXPECT(is_aligned(p, 16) && holds_only(p, 100, 0));
  kmem_free(p, 100);
  kmem_intr_free(memset(kmem_intr_alloc(100, KM_NOSLEEP), 1, 100), 100);
  p = kmem_intr_zalloc(100, KM_NOSLEEP);
  EXPECT(holds_only(p, 100, 0) && kmem_alloc(SIZE_MAX, KM_NOSLEEP) == NULL);
  kmem_intr_free(p, 100);

  size_t size = 0;
  char* all[] = {kmem_asprintf("wd%d", 0), kmem_strdup("wd0", KM_SLEEP), kmem_strdupsize("wd0", &size, KM_SLEEP),
                 kmem_strndup("wd0a", 3, KM_SLEEP)};
  for (size_t i = 0; i < 4; ++i) {
    EXPECT(strcmp(all[i], "wd0") == 0 && size == 4);
    kmem_strfree(all[i]);
  }
  kmem_strfree(NULL);

  char stack[16];
  for (size = 16; size <= 17; ++size) {
    p = kmem_tmpbuf_alloc(size, stack, sizeof stack, KM_SLEEP);
    EXPECT(p != NULL && (p == stack) == (size == 16));
    kmem_tmpbuf_free(p, size, stack);
  }
}
