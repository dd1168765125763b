/* kmem_alloc(9F) and kmem_cache_create(9F), as illumos has them. See docs/illumos.md. */
#ifndef KMEM_ILLUMOS_SYS_KMEM_H
#define KMEM_ILLUMOS_SYS_KMEM_H

#include <stdarg.h>
#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

#define KM_SLEEP 0x0
#define KM_NOSLEEP 0x1
#define KM_PANIC 0x2     /* panic in place of failing or waiting */
#define KM_PUSHPAGE 0x4  /* may use the emergency pool */
#define KM_NORMALPRI 0x8 /* with KM_NOSLEEP: do not even flush the caches */
#define KM_NOSLEEP_LAZY (KM_NOSLEEP | KM_NORMALPRI)

#define KMC_NOTOUCH 0x10000 /* a checked heap leaves freed objects as they are */
#define KMC_NODEBUG 0x20000 /* the same */
#define KMC_NOMAGAZINE 0x40000

typedef struct kmem_cache kmem_cache_t;

/* Define KMEM_HAVE_VMEM_T if your own headers declare vmem_t. */
#ifdef KMEM_HAVE_VMEM_T
#define KMEM_VMEM_T void
#else
typedef struct vmem vmem_t;
#define KMEM_VMEM_T vmem_t
#endif

/* In a file that includes <linux/slab.h> too, these four names are illumos's. */
#undef kmem_cache_create
#undef kmem_cache_destroy
#undef kmem_cache_alloc
#undef kmem_cache_free

/* Set one to hear of requests for 0 bytes with KM_SLEEP alone, or with KM_PANIC. */
extern int kmem_warn_zerosized;
extern int kmem_panic_zerosized;

void* kmem_alloc(size_t size, int flag);
void* kmem_zalloc(size_t size, int flag);
void kmem_free(void* buf, size_t size);

/* These may sleep. A string's block is its length plus one. */
char* kmem_asprintf(const char* fmt, ...) __attribute__((__format__(__printf__, 1, 2)));
char* kmem_vasprintf(const char* fmt, va_list adx) __attribute__((__format__(__printf__, 1, 0)));
char* kmem_strdup(const char* str);
void kmem_strfree(char* str);

kmem_cache_t* kmem_cache_create(const char* name, size_t size, size_t align,
                                int (*constructor)(void* buf, void* priv, int kmflag),
                                void (*destructor)(void* buf, void* priv), void (*reclaim)(void* priv), void* priv,
                                KMEM_VMEM_T* source, int cflags);
void kmem_cache_destroy(kmem_cache_t* cache);
void* kmem_cache_alloc(kmem_cache_t* cache, int flag);
void kmem_cache_free(kmem_cache_t* cache, void* buf);
void kmem_cache_reap_now(kmem_cache_t* cache);
void kmem_cache_reap_soon(kmem_cache_t* cache);

/* A move callback's answers. Both objects are constructed. */
typedef enum kmem_cbrc {
  KMEM_CBRC_YES,       /* moved: the old one is freed */
  KMEM_CBRC_NO,        /* the new one is freed; not asked again until kmem_cache_move_notify */
  KMEM_CBRC_LATER,     /* the new one is freed; asked again */
  KMEM_CBRC_DONT_NEED, /* both are freed */
  KMEM_CBRC_DONT_KNOW  /* the new one is freed; the old one may be free already */
} kmem_cbrc_t;

void kmem_cache_set_move(kmem_cache_t* cache, kmem_cbrc_t (*move)(void* old, void* fresh, size_t size, void* priv));
void kmem_cache_move_notify(kmem_cache_t* cache, void* buf);

void kmem_reap(void);
size_t kmem_avail(void);
int kmem_debugging(void);

#ifdef __cplusplus
}
#endif

#endif
