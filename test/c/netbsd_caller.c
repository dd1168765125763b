/* The synopsis of the manual page, restated: a signature that differs does not compile. */
#include <sys/kmem.h>

void* kmem_alloc(size_t size, km_flag_t kmflags);
void* kmem_zalloc(size_t size, km_flag_t kmflags);
void kmem_free(void* p, size_t size);
void* kmem_intr_alloc(size_t size, km_flag_t kmflags);
void* kmem_intr_zalloc(size_t size, km_flag_t kmflags);
void kmem_intr_free(void* p, size_t size);
char* kmem_asprintf(const char* fmt, ...);
char* kmem_strdupsize(const char* str, size_t* size, km_flag_t kmflags);
char* kmem_strdup(const char* str, km_flag_t kmflags);
char* kmem_strndup(const char* str, size_t maxlen, km_flag_t kmflags);
void kmem_strfree(char* str);
void* kmem_tmpbuf_alloc(size_t size, void* stackbuf, size_t stackbufsize, km_flag_t kmflags);
void kmem_tmpbuf_free(void* p, size_t size, void* stackbuf);

char* netbsd_caller(void) {
  int* counter = kmem_zalloc(sizeof *counter, KM_SLEEP);
  char* text = kmem_asprintf("wm%d", *counter);
  kmem_free(counter, sizeof *counter);
  return text;
}
