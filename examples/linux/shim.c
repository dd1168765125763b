#include "shim.h"

#include <linux/llist.h>
#include <linux/mm.h>
#include <linux/sched.h>
#include <linux/smp.h>
#include <linux/timekeeping.h>
#include <linux/vmalloc.h>
#include <linux/wait_bit.h>
#include <linux/workqueue.h>

static_assert(SHIM_PAGE_SIZE == PAGE_SIZE);
static_assert(SHIM_PREEMPT_COUNT_OFFSET == offsetof(struct pcpu_hot, preempt_count));
static_assert(SHIM_CPU_NUMBER_OFFSET == offsetof(struct pcpu_hot, cpu_number));
static_assert(IS_ENABLED(CONFIG_PREEMPT_DYNAMIC) && !IS_ENABLED(CONFIG_PREEMPT_RT));

size_t shim_ram_bytes __read_mostly;
static atomic_long_t borrowed_pages;

unsigned long shim_disable_interrupts(void) {
  unsigned long flags;
  local_irq_save(flags);
  return flags;
}

void shim_restore_interrupts(unsigned long flags) { local_irq_restore(flags); }

static void fence(void* unused) { smp_mb(); }
void shim_fence_cpus(void) { on_each_cpu(fence, NULL, true); }

bool shim_in_task(void) { return in_task(); }
bool shim_may_sleep(void) { return preemptible() && rcu_preempt_depth() == 0; }
uintptr_t shim_task(void) { return (uintptr_t)current; }

uint64_t shim_now(void) { return ktime_get_ns(); }

/* The kernel keeps a table of wait queues, hashed by address. */
void shim_wait(const uint32_t* word, uint32_t seen, uint64_t timeout) {
  const long ticks = usecs_to_jiffies(DIV_ROUND_UP(min_t(u64, timeout, 60 * NSEC_PER_SEC), NSEC_PER_USEC));
  wait_var_event_timeout((void*)word, READ_ONCE(*word) != seen, ticks);
}

void shim_wake(const uint32_t* word) {
  smp_mb(); /* wake_up_var looks for waiters without a lock */
  wake_up_var((void*)word);
}

void* shim_borrow(size_t size, bool may_sleep, bool io, bool file_system) {
  /* Never the OOM killer: what to do about a refusal is for the heap to say. */
  const gfp_t reclaiming = GFP_NOIO | (io ? __GFP_IO : 0) | (io && file_system ? __GFP_FS : 0);
  const gfp_t flags = (may_sleep ? reclaiming : GFP_ATOMIC) | __GFP_NOWARN;
  void* memory = size <= PAGE_SIZE << MAX_PAGE_ORDER ? alloc_pages_exact(size, flags | __GFP_NORETRY) : NULL;
  if (memory == NULL && may_sleep) memory = __vmalloc(size, flags | __GFP_RETRY_MAYFAIL);
  if (memory != NULL) atomic_long_add(size / PAGE_SIZE, &borrowed_pages);
  return memory;
}

/* vfree may sleep, and a free may come under a spin lock. So such a block holds this record until a worker takes it. */
struct mapping {
  struct llist_node link;
  size_t size;
};

static LLIST_HEAD(spent_mappings);

static void unmap_spent(struct work_struct* unused) {
  struct mapping *each, *next;
  llist_for_each_entry_safe(each, next, llist_del_all(&spent_mappings), link) {
    const size_t size = each->size;
    vfree(each);
    atomic_long_sub(size / PAGE_SIZE, &borrowed_pages);
  }
}

static DECLARE_WORK(unmapping, unmap_spent);

void shim_give_back(void* memory, size_t size) {
  if (is_vmalloc_addr(memory)) {
    struct mapping* spent = memory;
    spent->size = size;
    if (llist_add(&spent->link, &spent_mappings)) schedule_work(&unmapping);
  } else {
    free_pages_exact(memory, size);
    atomic_long_sub(size / PAGE_SIZE, &borrowed_pages);
  }
}

void shim_finish_giving_back(void) { flush_work(&unmapping); }

size_t shim_borrowed_pages(void) { return atomic_long_read(&borrowed_pages); }

uint64_t shim_physical_address(const void* p) {
  return is_vmalloc_addr(p) ? PFN_PHYS(vmalloc_to_pfn(p)) + offset_in_page(p) : __pa(p);
}

int shim_vsnprintf(char* buffer, size_t size, const char* format, va_list arguments) {
  return vsnprintf(buffer, size, format, arguments);
}

void shim_describe(const void* site, char* buffer, size_t size) { snprintf(buffer, size, "%pS", site); }
void shim_warn(const char* line) { pr_warn("%s\n", line); }
void shim_panic(const char* message) { panic("%s", message); }
