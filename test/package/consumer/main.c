#include <stdio.h>

#ifdef USE_checked
#include <kmem/c/checked.h>
#endif

#ifdef USE_linux
#include <linux/slab.h>
#define TAKE(size) kzalloc(size, GFP_KERNEL)
#define GIVE(p, size) kfree(p)
#else
#include <sys/kmem.h>
#define TAKE(size) kmem_zalloc(size, KM_SLEEP)
#define GIVE(p, size) kmem_free(p, size)
#endif

int main(void) {
  char* text = TAKE(16);
  text[0] = 'o';
  text[1] = 'k';
  puts(text);
  GIVE(text, 16);
#ifdef USE_checked
  if (kmem_check_leaks(0) != 0) return 1;
#endif
  return 0;
}
