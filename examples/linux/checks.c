/* What the conformance check cannot know of: Linux's three contexts, and its spin locks. */
#include <linux/mm.h>
#include <linux/percpu.h>
#include <linux/random.h>
#include <linux/sched.h>
#include <linux/spinlock.h>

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

static DEFINE_SPINLOCK(driver_lock);
static DEFINE_PER_CPU(bool, is_in_heap);
static atomic_t meetings, deadlocks;

static void take_the_heaps_locks(void) {
  heap_free_any(heap_alloc_cold(64));
  heap_free_any(heap_alloc_cold(5 * PAGE_SIZE));
}

/* Unlike a real handler it gives up in the end, which undoes a deadlock. */
static void want_driver_lock(void* unused) {
  if (this_cpu_read(is_in_heap) && spin_is_locked(&driver_lock)) atomic_inc(&meetings);
  for (const u64 end = shim_now() + 5 * NSEC_PER_SEC; !spin_trylock(&driver_lock); cpu_relax()) {
    if (shim_now() >= end) return atomic_inc(&deadlocks);
  }
  take_the_heaps_locks();
  spin_unlock(&driver_lock);
}

static void call_around_driver_lock(void* unused, unsigned index) {
  const unsigned long limit = jiffies + 60 * HZ;
  while (atomic_read(&meetings) < ENOUGH / 5 && atomic_read(&deadlocks) == 0 && time_before(jiffies, limit)) {
    if (index == 0) {
      this_cpu_write(is_in_heap, true);
      take_the_heaps_locks();
      this_cpu_write(is_in_heap, false);
    } else {
      spin_lock_irq(&driver_lock);
      take_the_heaps_locks();
      spin_unlock_irq(&driver_lock);
    }
    cond_resched();
  }
}

/* One CPU is interrupted inside the heap by a handler that wants a lock, under which the other calls the heap. */
static void check_driver_lock(void) {
  rig_set_hard_handler(want_driver_lock, NULL);
  rig_run_threads(2, call_around_driver_lock, NULL);
  rig_set_hard_handler(NULL, NULL);
  rig_report(atomic_read(&meetings) >= ENOUGH / 5 && atomic_read(&deadlocks) == 0,
             "the heap is called under a lock that an interrupt of it wants");
}

void run_checks(void) {
  heap_check_conformance();
  check_contexts();
  check_driver_lock();
}
