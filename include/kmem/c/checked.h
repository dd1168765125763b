/* Fault injection and leak reports, for a C program that links a dialect's checked target. See docs/testing.md. */
#ifndef KMEM_C_CHECKED_H
#define KMEM_C_CHECKED_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Only requests that are allowed to fail are counted, and only they are failed. */
void kmem_check_fail_nth(size_t n);
void kmem_check_fail_share(unsigned count, unsigned out_of, unsigned seed);

/* Stops failing. Returns how many requests have been failed since the last such call. */
size_t kmem_check_stop_failing(void);

/* Reaps, and returns how many blocks are live that were allocated since a mark, or since the start for 0. If there
   are any, it lists them on standard error. */
unsigned kmem_check_mark(void);
size_t kmem_check_leaks(unsigned mark);

/* Runs `code` again and again, failing its first request, then its second, and so on. It stops at a run that leaks,
   reports it on standard error, and returns the number of blocks. 0 means that no run leaked. */
size_t kmem_check_each_failure(void (*code)(void* argument), void* argument);

/* Panics at the first damaged red zone or freed block. */
void kmem_check_heap(void);

#ifdef __cplusplus
}
#endif

#endif
