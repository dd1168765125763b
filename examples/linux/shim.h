/* Linux's headers are not C++, so the port reaches the kernel through these functions. */
#ifndef SHIM_H
#define SHIM_H

#ifdef __cplusplus
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
extern "C" {
#else
#include <linux/stdarg.h>
#include <linux/types.h>
#endif

/* The fast path reads and writes the kernel's per-CPU `pcpu_hot` directly. shim.c asserts these. */
enum { SHIM_PAGE_SIZE = 4096, SHIM_PREEMPT_COUNT_OFFSET = 8, SHIM_CPU_NUMBER_OFFSET = 12 };

/* Each costs the heap a cache line. The module refuses to load where there could be more. */
enum { SHIM_MAX_CPUS = 256 };

unsigned long shim_disable_interrupts(void);
void shim_restore_interrupts(unsigned long flags);
void shim_fence_cpus(void);
bool shim_in_task(void);
bool shim_may_sleep(void);
uintptr_t shim_task(void);

uint64_t shim_now(void);
void shim_wait(const uint32_t* word, uint32_t seen, uint64_t timeout);
void shim_wake(const uint32_t* word);

/* Set when the module loads. A variable, because the slow path asks several times in each call. */
extern size_t shim_ram_bytes;

/* `size` is in whole pages. */
void* shim_borrow(size_t size, bool may_sleep, bool io, bool file_system);

/* For any context but an NMI. What came from vmalloc goes back a moment later; the second function waits for that. */
void shim_give_back(void* memory, size_t size);
void shim_finish_giving_back(void);

size_t shim_borrowed_pages(void);
uint64_t shim_physical_address(const void* p);

int shim_vsnprintf(char* buffer, size_t size, const char* format, va_list arguments);
void shim_describe(const void* site, char* buffer, size_t size);
void shim_warn(const char* line);
__attribute__((__noreturn__)) void shim_panic(const char* message);

#ifdef __cplusplus
}
#endif

#endif
