/* The rest of a kernel, as far as lib/test_meminit.c needs one. Its module_init becomes the program's main. */
#include <assert.h>
#include <errno.h>
#include <linux/vmalloc.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

#define KBUILD_MODNAME "test_meminit"
#define MODULE_DESCRIPTION(text)
#define MODULE_LICENSE(text)
#define __init
#define module_init(function) \
  int main(void) { return function() != 0; }

#define ARRAY_SIZE(array) (sizeof(array) / sizeof *(array))
#define WARN_ON(condition) assert(!(condition))
#define pr_info(format, ...) printf(pr_fmt(format), __VA_ARGS__)

/* There is one thread, so a reader needs no protection. */
#define rcu_read_lock()
#define rcu_read_unlock()

/* kmem has no page allocator, so the eleven tests of that one run on vmalloc. */
#define PAGE_SIZE 4096UL
#define NR_PAGE_ORDERS 11
#define alloc_pages(flags, order) __vmalloc(PAGE_SIZE << (order), flags)
#define __free_pages(page, order) vfree(page)
#define page_address(page) ((void*)(page))
