/* How memory comes from the kernel, and how it goes back. */
#include <linux/delay.h>
#include <linux/mm.h>
#include <linux/random.h>
#include <linux/sched.h>
#include <linux/sizes.h>
#include <linux/vmalloc.h>

#include "heap.h"
#include "jobs.h"
#include "reaper.h"
#include "rig.h"

static size_t borrowed_kib(void) {
  shim_finish_giving_back();
  return shim_borrowed_pages() * (PAGE_SIZE / SZ_1K);
}

/* Chains blocks through their first words, and returns the bytes that it got. */
static size_t fill(void** chain, size_t size, size_t most) {
  size_t taken = 0;
  for (void** p; taken < most && (p = heap_try_alloc(size)) != NULL; taken += size) {
    *p = *chain;
    *chain = p;
    cond_resched();
  }
  return taken;
}

static void free_chain(void* chain, size_t size) {
  while (chain != NULL) {
    void* p = chain;
    chain = *(void**)p;
    heap_free(p, size);
  }
}

static size_t fill_and_free(size_t size, size_t most) {
  void* chain = NULL;
  const size_t taken = fill(&chain, size, most);
  free_chain(chain, size);
  return taken;
}

static void check_mapped_block(void) {
  static DEFINE_SPINLOCK(lock);
  void* p = heap_alloc_atomic(SZ_16M);
  rig_report(p == NULL, "a block beyond the page allocator's largest is refused without sleep");
  heap_free(p, SZ_16M);
  p = heap_alloc(SZ_16M);
  memset(p, 1, SZ_16M);
  rig_report(is_vmalloc_addr(p), "with sleep, it comes from vmalloc");
  const size_t before = borrowed_kib();
  spin_lock_irq(&lock);
  heap_free(p, SZ_16M);
  spin_unlock_irq(&lock);
  rig_report(borrowed_kib() + SZ_16M / SZ_1K <= before, "freed under a spin lock, it goes back with no reap");
}

static void check_return(size_t size, const char* name) {
  void* chain = NULL;
  heap_reap(true, true);
  const bool served = fill(&chain, size, SZ_32M) >= SZ_32M;
  const size_t full = borrowed_kib();
  free_chain(chain, size);
  const size_t left = borrowed_kib();
  pr_info("     the heap had %zu KiB, and then %zu\n", full, left);
  rig_report(served && left < full / 8, name);
}

static void check_survivors(void) {
  enum { SIZE = 256, COUNT = SZ_64M / SIZE, SURVIVORS = COUNT / 1000 };
  void** blocks = __vmalloc(COUNT * sizeof *blocks, GFP_KERNEL | __GFP_NOFAIL);
  heap_reap(true, true);
  for (size_t i = 0; i < COUNT; ++i) blocks[i] = heap_alloc(SIZE);
  for (size_t live = COUNT; live != SURVIVORS; --live) {
    const size_t chosen = get_random_u32_below(live);
    heap_free(blocks[chosen], SIZE);
    blocks[chosen] = blocks[live - 1];
  }
  const size_t left = borrowed_kib();
  pr_info("     %d blocks keep %zu KiB\n", SURVIVORS, left);
  rig_report(left < 6 * SZ_1K, "when 99.9% of 64 MiB are freed at random, under 6 MiB stay borrowed");
  for (size_t i = 0; i < SURVIVORS; ++i) heap_free(blocks[i], SIZE);
  vfree(blocks);
}

static void fill_caches(void* unused, unsigned index) {
  for (size_t size = 64; size <= SZ_8K; size *= 2) fill_and_free(size, SZ_256K);
}

static void check_reaper(void) {
  heap_reap(true, true);
  rig_run_threads(rig_cpus(), fill_caches, NULL);
  const size_t cached = borrowed_kib();
  reaper_resume();
  for (const unsigned long limit = jiffies + 30 * HZ; borrowed_kib() >= cached / 4 && time_before(jiffies, limit);) {
    msleep(50);
  }
  const size_t left = borrowed_kib();
  pr_info("     the heap had %zu KiB, and then %zu\n", cached, left);
  rig_report(left < cached / 4, "the reaper gives idle caches back to the kernel");

  void* chain = NULL;
  const unsigned before = reaper_wakeups();
  heap_set_limit(SZ_8M);
  const bool served = fill(&chain, SZ_4K, SZ_8M - SZ_512K) >= SZ_8M - SZ_512K;
  for (const unsigned long limit = jiffies + 10 * HZ; reaper_wakeups() == before && time_before(jiffies, limit);) {
    msleep(10);
  }
  rig_report(served && reaper_wakeups() != before, "low memory wakes the reaper before a request fails");
  heap_set_limit(SIZE_MAX);
  free_chain(chain, SZ_4K);
  reaper_pause();
}

void run_memory_checks(void) {
  reaper_pause();
  check_mapped_block();
  check_return(256, "emptied slabs go back with no reap");
  check_return(100 * SZ_1K, "large blocks go back with no reap");
  check_survivors();
  check_reaper();
  rig_run_threads(rig_cpus(), fill_caches, NULL);
}

static void* kept; /* so that the unloading has enough to show in the kernel's own counts */

/* Towards the end the kernel calls the shrinker, and so the heap, from inside the heap's own `grow`. */
void run_exhaustion(void) {
  const size_t taken = fill_and_free(SZ_1K, SIZE_MAX);
  rig_report(taken > shim_ram_bytes / 2, "the heap takes most of the memory, and then refuses");
  void* p = __vmalloc(taken / 2, GFP_KERNEL | __GFP_RETRY_MAYFAIL | __GFP_NOWARN);
  rig_report(p != NULL, "once it is freed, the kernel can have it again");
  vfree(p);
  fill(&kept, SZ_1K, SZ_32M);
}

void end_exhaustion(void) { free_chain(kept, SZ_1K); }
