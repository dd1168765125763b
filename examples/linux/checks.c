/* What the conformance check cannot know of: Linux's three contexts, and its two kinds of memory. */
#include <linux/mm.h>
#include <linux/percpu.h>
#include <linux/random.h>
#include <linux/sched.h>
#include <linux/sizes.h>
#include <linux/vmalloc.h>

#include "heap.h"
#include "jobs.h"
#include "rig.h"

enum context { PROCESS, SOFT, HARD, CONTEXTS };
enum { ENOUGH = 500 };

struct parcel {
  size_t size;
  unsigned cpu;
  u8 fill;
  u8 bytes[];
};

static struct parcel* slots[256];
static atomic_t damaged, crossed;
static DEFINE_PER_CPU(unsigned[CONTEXTS], served);

static void retire(struct parcel* p) {
  if (p == NULL) return;
  if (memchr_inv(p->bytes, p->fill, p->size - offsetof(struct parcel, bytes)) != NULL) atomic_inc(&damaged);
  if (p->cpu != raw_smp_processor_id()) atomic_inc(&crossed);
  p->fill % 2 == 0 ? heap_free(p, p->size) : heap_free_any(p);
}

/* Puts a new block into a slot, and frees the one that any context on any CPU left there. */
static void swap_one(void* unused) {
  const enum context where = in_hardirq() ? HARD : in_serving_softirq() ? SOFT : PROCESS;
  const u32 dice = get_random_u32();
  const size_t size = sizeof(struct parcel) + (dice >> 16) % (dice % 16 == 0 ? 20000 : 500);
  struct parcel* p = where == PROCESS ? heap_alloc(size) : heap_alloc_atomic(size);
  if (p == NULL) return;
  *p = (struct parcel){size, raw_smp_processor_id(), dice >> 4};
  memset(p->bytes, p->fill, size - offsetof(struct parcel, bytes));
  retire(xchg(&slots[(dice >> 8) % ARRAY_SIZE(slots)], p));
  this_cpu_inc(served[where]);
}

static bool all_served(enum context where) {
  unsigned cpu;
  for_each_online_cpu(cpu) {
    if (READ_ONCE(per_cpu(served, cpu)[where]) < ENOUGH) return false;
  }
  return true;
}

static void churn(void* unused, unsigned index) {
  const unsigned long limit = jiffies + 60 * HZ;
  for (unsigned turn = 1; !(all_served(PROCESS) && all_served(SOFT) && all_served(HARD)); ++turn) {
    if (time_after(jiffies, limit)) return;
    swap_one(NULL);
    if (turn % 2048 == 0) heap_reap(true, true);
    cond_resched();
  }
}

static void check_contexts(void) {
  rig_set_hard_handler(swap_one, NULL);
  rig_set_soft_handler(swap_one, NULL);
  rig_run_threads(rig_cpus(), churn, NULL);
  rig_set_soft_handler(NULL, NULL);
  rig_set_hard_handler(NULL, NULL);
  rig_report(all_served(PROCESS), "every CPU allocates in process context");
  rig_report(all_served(SOFT), "every CPU allocates in soft interrupts");
  rig_report(all_served(HARD), "every CPU allocates in hard interrupts");
  rig_report(atomic_read(&crossed) >= ENOUGH, "blocks are freed on another CPU");
  for (size_t i = 0; i < ARRAY_SIZE(slots); ++i) retire(xchg(&slots[i], NULL));
  rig_report(atomic_read(&damaged) == 0, "no block is overwritten");
}

static void check_large_block(void) {
  void* p = heap_alloc_atomic(SZ_16M);
  rig_report(p == NULL, "a block beyond the page allocator's largest is refused without sleep");
  heap_free(p, SZ_16M);
  p = heap_alloc(SZ_16M);
  memset(p, 1, SZ_16M);
  rig_report(is_vmalloc_addr(p), "with sleep, it comes from vmalloc");
  heap_free(p, SZ_16M);
}

/* Returns the bytes that it got. */
static size_t fill_and_free(size_t most) {
  void* chain = NULL;
  size_t taken = 0;
  for (void** p; taken < most && (p = heap_try_alloc(SZ_1K)) != NULL; taken += SZ_1K) {
    *p = chain;
    chain = p;
    cond_resched();
  }
  while (chain != NULL) {
    void* p = chain;
    chain = *(void**)p;
    heap_free(p, SZ_1K);
  }
  return taken;
}

static void leave_work_for_the_shrinker(void* unused, unsigned index) { fill_and_free(SZ_16M); }

void run_checks(void) {
  heap_check_conformance();
  check_contexts();
  check_large_block();
  rig_run_threads(rig_cpus(), leave_work_for_the_shrinker, NULL);
}

/* Towards the end the kernel calls the shrinker, and so the heap, from inside the heap's own `grow`. */
void run_exhaustion(void) {
  const size_t taken = fill_and_free(SIZE_MAX);
  rig_report(taken > shim_ram_bytes() / 2, "the heap takes most of the memory, and then refuses");
  void* p = __vmalloc(taken / 2, GFP_KERNEL | __GFP_RETRY_MAYFAIL | __GFP_NOWARN);
  rig_report(p != NULL, "once it is freed, the kernel gets it back through the shrinker");
  vfree(p);
  fill_and_free(SZ_32M); /* leaves the unloading enough to show in the kernel's own counts */
}
