/* The heap, for the module's C code. */
#ifndef HEAP_H
#define HEAP_H

#include "shim.h"

#ifdef __cplusplus
extern "C" {
#endif

void* heap_alloc(size_t size);        /* may sleep, and never fails */
void* heap_try_alloc(size_t size);    /* may sleep to reclaim, but does not wait for a free */
void* heap_alloc_atomic(size_t size); /* for any context but an NMI */
void* heap_alloc_cold(size_t size);   /* the same, but past the caches: it always takes a lock */
void heap_free(void* p, size_t size);
void heap_free_any(void* p);

void heap_maintain(void);
void heap_set_limit(size_t bytes);
size_t heap_idle(void);
void heap_reap(bool io, bool file_system);

/* False if a block is still in use. */
bool heap_release_all(void);

void heap_check_conformance(void);

#ifdef __cplusplus
}
#endif

#endif
