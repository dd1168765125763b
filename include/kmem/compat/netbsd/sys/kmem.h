/* kmem(9), as NetBSD has it. See docs/netbsd.md. */
#ifndef KMEM_NETBSD_SYS_KMEM_H
#define KMEM_NETBSD_SYS_KMEM_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef unsigned int km_flag_t;

/* Give exactly one. */
#define KM_SLEEP 0x1
#define KM_NOSLEEP 0x2

/* The value 1 means the opposite in illumos, so the symbols differ, and mixed dialects fail to link. */
#define KMEM_NETBSD_SYMBOL(name) __asm__("kmem_netbsd_" #name)

void* kmem_alloc(size_t size, km_flag_t kmflags) KMEM_NETBSD_SYMBOL(alloc);
void* kmem_zalloc(size_t size, km_flag_t kmflags) KMEM_NETBSD_SYMBOL(zalloc);
void kmem_free(void* p, size_t size) KMEM_NETBSD_SYMBOL(free);

/* Only these three are legal in an interrupt. */
void* kmem_intr_alloc(size_t size, km_flag_t kmflags) KMEM_NETBSD_SYMBOL(intr_alloc);
void* kmem_intr_zalloc(size_t size, km_flag_t kmflags) KMEM_NETBSD_SYMBOL(intr_zalloc);
void kmem_intr_free(void* p, size_t size) KMEM_NETBSD_SYMBOL(intr_free);

char* kmem_asprintf(const char* fmt, ...) KMEM_NETBSD_SYMBOL(asprintf) __attribute__((__format__(__printf__, 1, 2)));
char* kmem_strdupsize(const char* str, size_t* size, km_flag_t kmflags) KMEM_NETBSD_SYMBOL(strdupsize);
char* kmem_strdup(const char* str, km_flag_t kmflags) KMEM_NETBSD_SYMBOL(strdup);
char* kmem_strndup(const char* str, size_t maxlen, km_flag_t kmflags) KMEM_NETBSD_SYMBOL(strndup);
void kmem_strfree(char* str) KMEM_NETBSD_SYMBOL(strfree);

void* kmem_tmpbuf_alloc(size_t size, void* stackbuf, size_t stackbufsize, km_flag_t kmflags)
    KMEM_NETBSD_SYMBOL(tmpbuf_alloc);
void kmem_tmpbuf_free(void* p, size_t size, void* stackbuf) KMEM_NETBSD_SYMBOL(tmpbuf_free);

#ifdef __cplusplus
}
#endif

#endif
