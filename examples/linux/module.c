/* Loading, unloading and the shrinker. */
#include <linux/cpu.h>
#include <linux/mm.h>
#include <linux/module.h>
#include <linux/shrinker.h>

#include "heap.h"
#include "jobs.h"
#include "reaper.h"

MODULE_DESCRIPTION("A kmem heap over the page allocator");
MODULE_LICENSE("Dual MIT/GPL");

static bool check;
module_param(check, bool, 0);
MODULE_PARM_DESC(check, "Run the checks");

static bool exhaust;
module_param(exhaust, bool, 0);
MODULE_PARM_DESC(exhaust, "Take all the memory that the kernel will give, and free it");

static char* race[4];
static unsigned race_count;
module_param_array(race, charp, &race_count, 0);
MODULE_PARM_DESC(race, "Race SLUB, on these traces too");

static int show_pages(char* buffer, const struct kernel_param* unused) {
  return sysfs_emit(buffer, "%zu\n", shim_borrowed_pages());
}

static const struct kernel_param_ops pages_ops = {.get = show_pages};
module_param_cb(pages, &pages_ops, NULL, 0444);
MODULE_PARM_DESC(pages, "The pages that the heap has from the kernel now");

static struct shrinker* shrinker;

/*
 * A reap interrupts every CPU, and a kernel that is out of memory asks hundreds of times for one page. So after a reap
 * that gave nothing the shrinker rests for a while, unless more memory falls idle.
 */
static unsigned long rest_until = INITIAL_JIFFIES;
static size_t idle_at_rest;

/* An upper bound: only a reap finds out how much the CPUs have cached, and which slabs that keeps in use. */
static unsigned long count_pages(struct shrinker* unused, struct shrink_control* control) {
  const unsigned long until = READ_ONCE(rest_until);
  return time_before(jiffies, until) && heap_idle() <= READ_ONCE(idle_at_rest) ? 0 : shim_borrowed_pages();
}

static unsigned long reap_pages(struct shrinker* unused, struct shrink_control* control) {
  const size_t before = shim_borrowed_pages();
  heap_reap(control->gfp_mask & __GFP_IO, control->gfp_mask & __GFP_FS);
  const size_t after = shim_borrowed_pages();
  if (after < before) return before - after;
  WRITE_ONCE(idle_at_rest, heap_idle());
  WRITE_ONCE(rest_until, jiffies + HZ / 10);
  return SHRINK_STOP;
}

static int __init load(void) {
  if (nr_cpu_ids > SHIM_MAX_CPUS) {
    pr_err("kmem_example: %u possible CPUs, but SHIM_MAX_CPUS is %d\n", nr_cpu_ids, SHIM_MAX_CPUS);
    return -ERANGE;
  }
  shim_ram_bytes = totalram_pages() * PAGE_SIZE;
  shrinker = shrinker_alloc(0, "kmem_example");
  if (shrinker == NULL) return -ENOMEM;
  const int error = reaper_start();
  if (error != 0) {
    shrinker_free(shrinker);
    return error;
  }
  shrinker->count_objects = count_pages;
  shrinker->scan_objects = reap_pages;
  shrinker_register(shrinker);

  cpus_read_lock();
  if (check) run_checks();
  if (check) run_memory_checks();
  if (exhaust) run_exhaustion();
  if (race_count != 0) run_race(race, race_count);
  cpus_read_unlock();
  return 0;
}

static void __exit unload(void) {
  shrinker_free(shrinker);
  reaper_stop();
  end_exhaustion();
  WARN(!heap_release_all(), "kmem_example: blocks are still in use\n");
  shim_finish_giving_back();
  pr_info("kmem_example: unloaded, with %zu pages not returned\n", shim_borrowed_pages());
}

module_init(load);
module_exit(unload);
