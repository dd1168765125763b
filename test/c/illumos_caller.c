/* The synopses of the manual pages, restated: a signature that differs does not compile. */
#include <sys/types.h>

#include <sys/kmem.h>
#include <sys/sunddi.h>

void* kmem_alloc(size_t size, int flag);
void* kmem_zalloc(size_t size, int flag);
void kmem_free(void* buf, size_t size);
void* ddi_umem_alloc(size_t size, int flag, ddi_umem_cookie_t* cookiep);
void ddi_umem_free(ddi_umem_cookie_t cookie);

static char* describe(const char* format, ...) {
  va_list arguments;
  char* text;
  va_start(arguments, format);
  text = kmem_vasprintf(format, arguments);
  va_end(arguments);
  return text;
}

char* illumos_caller(void) {
  ddi_umem_cookie_t cookie;
  int* counter = kmem_zalloc(sizeof *counter, KM_SLEEP);
  int* page = ddi_umem_alloc(1, DDI_UMEM_SLEEP | DDI_UMEM_PAGEABLE, &cookie);
  char* text = describe("%d %d %lu", *counter, *page, (unsigned long)kmem_umem_size(cookie));
  ddi_umem_free(cookie);
  kmem_free(counter, sizeof *counter);
  return text;
}
