#include <stdatomic.h>
#include <string.h>
#include <sys/kmem.h>
#include <sys/sunddi.h>

#include "expect.h"

_Static_assert(KM_SLEEP == 0 && KM_NOSLEEP == 1 && KM_PANIC == 2 && KM_PUSHPAGE == 4, "flags");
_Static_assert(KM_NORMALPRI == 8 && KM_NOSLEEP_LAZY == 9, "flags");
_Static_assert(KMC_NOTOUCH == 0x10000 && KMC_NODEBUG == 0x20000 && KMC_NOMAGAZINE == 0x40000, "cache flags");
_Static_assert(DDI_UMEM_SLEEP == 0 && DDI_UMEM_NOSLEEP == 1 && DDI_UMEM_PAGEABLE == 2, "umem flags");
_Static_assert(KMEM_UMEM_BAD_RANGE == -1 && KMEM_UMEM_NOT_SHARED == -2, "export errors");

static void blocks(void) {
  static const int flags[] = {KM_SLEEP, KM_NOSLEEP, KM_NOSLEEP_LAZY, KM_PUSHPAGE, KM_NOSLEEP | KM_PANIC};
  for (size_t i = 0; i < sizeof flags / sizeof *flags; ++i) {
    void* p = kmem_zalloc(192, flags[i]);
    EXPECT(is_aligned(p, 64) && holds_only(p, 192, 0));
    kmem_free(memset(p, 1, 192), 192);
  }
  EXPECT(kmem_warn_zerosized == 0 && kmem_panic_zerosized == 0 && kmem_alloc(0, KM_SLEEP) == NULL);
  kmem_free(NULL, 0);
  EXPECT(kmem_alloc(SIZE_MAX, KM_NOSLEEP) == NULL && kmem_avail() != 0 && kmem_debugging() == 0);
}

static char* format(const char* text, ...) {
  va_list list;
  va_start(list, text);
  char* result = kmem_vasprintf(text, list);
  va_end(list);
  return result;
}

static void strings(void) {
  char* all[] = {kmem_asprintf("sd%02d", 7), format("%s%#x", "sd", 0), kmem_strdup("sd")};
  EXPECT(strcmp(all[0], "sd07") == 0 && strcmp(all[1], "sd0") == 0 && strcmp(all[2], "sd") == 0);
  for (size_t i = 0; i < 3; ++i) kmem_strfree(all[i]);
  kmem_strfree(NULL);
}

struct counts {
  atomic_int constructed, reclaims;
};

static int construct(void* object, void* counts, int flag) {
  if (flag & KM_NOSLEEP) return -1;
  *(int*)object = 5;
  ++((struct counts*)counts)->constructed;
  return 0;
}

static void destruct(void* object, void* counts) {
  EXPECT(*(int*)object == 5);
  --((struct counts*)counts)->constructed;
}

static void reclaim(void* counts) { ++((struct counts*)counts)->reclaims; }

static void caches(int cflags) {
  struct counts seen = {0, 0};
  kmem_cache_t* cache = kmem_cache_create("five", 40, 128, construct, destruct, reclaim, &seen, (vmem_t*)NULL, cflags);
  EXPECT(kmem_cache_alloc(cache, KM_NOSLEEP) == NULL);
  int* object = kmem_cache_alloc(cache, KM_SLEEP);
  EXPECT(is_aligned(object, 128) && *object == 5);
  kmem_cache_free(cache, object);
  kmem_cache_reap_now(cache);
  EXPECT(seen.constructed == 0 && seen.reclaims >= 1);
  kmem_cache_reap_soon(cache);
  EXPECT(seen.reclaims >= 2);
  kmem_reap();
  EXPECT(seen.reclaims >= 3);
  kmem_cache_destroy(cache);
}

static int add_up(const kmem_umem_extent_t* extent, void* total) {
  EXPECT(is_aligned(extent->address, 4096) && extent->position % 4096 == 0 && extent->file == -1);
  *(size_t*)total += extent->size;
  return 0;
}

static void pages(void) {
  ddi_umem_cookie_t cookie;
  void* p = ddi_umem_alloc(5000, DDI_UMEM_SLEEP | DDI_UMEM_PAGEABLE, &cookie);
  EXPECT(is_aligned(p, 4096) && kmem_umem_size(cookie) == 8192 && holds_only(p, 8192, 0) && !kmem_umem_locked(cookie));
  kmem_umem_map_t* map = add_up;
  size_t total = 0;
  EXPECT(kmem_umem_export(cookie, 1, 4096, map, &total) == KMEM_UMEM_BAD_RANGE);
  EXPECT(kmem_umem_export(cookie, 0, 8192, map, &total) == 0 && total == 8192);
  ddi_umem_free(cookie);
  EXPECT(ddi_umem_alloc(0, DDI_UMEM_NOSLEEP, &cookie) == NULL && cookie == NULL);
  ddi_umem_free(cookie);
  const kmem_umem_extent_t extent = {NULL, 1, 2, 3};
  EXPECT(extent.size == 1 && extent.position == 2 && extent.file == 3);
}

int main(void) {
  blocks();
  strings();
  caches(0);
  caches(KMC_NOTOUCH | KMC_NODEBUG | KMC_NOMAGAZINE);
  pages();
}
