/*
 * Counts the instructions that SLUB and the heap take for the same work. Under QEMU's `-icount shift=0` the time-stamp
 * counter advances by one for each instruction. Both are called out of line with a size that is not constant, and
 * the loop around the calls counts against both.
 */
#include <asm/msr.h>
#include <linux/delay.h>
#include <linux/file.h>
#include <linux/fs.h>
#include <linux/mm.h>
#include <linux/sched.h>
#include <linux/slab.h>
#include <linux/vmalloc.h>

#include "heap.h"
#include "jobs.h"
#include "rig.h"

enum contender { SLUB, SIZED, UNSIZED, CONTENDERS };
enum { PAIRS = 50000, BURST = 1000, BURSTS = 20, ROUNDS = 2 };
enum { MOST_PERCENT = 45 }; /* of SLUB's instructions, with either free */

struct event {
  u32 slot;
  u32 size;
  bool frees;
  bool may_sleep;
};

struct course {
  enum { PAIR, BURSTY, REPLAY } kind;
  size_t pairs; /* of an allocation and its free */
  size_t size;
  void** slots;
  struct event* events;
};

static __always_inline void* take(enum contender who, size_t size, bool may_sleep) {
  if (who == SLUB) return may_sleep ? kmalloc(size, GFP_KERNEL) : kmalloc(size, GFP_ATOMIC);
  return may_sleep ? heap_alloc(size) : heap_alloc_atomic(size);
}

static __always_inline void give(enum contender who, void* p, size_t size) {
  who == SLUB ? kfree(p) : who == SIZED ? heap_free(p, size) : heap_free_any(p);
}

/* Returns the instructions taken, or 0 if an allocation failed. */
static __always_inline u64 run_as(enum contender who, const struct course* c) {
  void** const slots = c->slots;
  size_t size = c->size;
  bool failed = false;
  OPTIMIZER_HIDE_VAR(size);
  const u64 start = rdtsc_ordered();
  if (c->kind == PAIR) {
    for (size_t i = 0; i < PAIRS; ++i) {
      void* p = take(who, size, true);
      if (unlikely(p == NULL)) return 0;
      give(who, p, size);
    }
  } else if (c->kind == BURSTY) {
    for (size_t burst = 0; burst < BURSTS; ++burst) {
      for (size_t i = 0; i < BURST; ++i) failed |= (slots[i] = take(who, size, true)) == NULL;
      for (size_t i = 0; i < BURST; ++i) give(who, slots[i], size);
    }
  } else {
    for (const struct event *e = c->events, *end = e + 2 * c->pairs; e != end; ++e) {
      if (e->frees) {
        give(who, slots[e->slot], e->size);
      } else if (unlikely((slots[e->slot] = take(who, e->size, e->may_sleep)) == NULL)) {
        failed = true;
      }
    }
  }
  return failed ? 0 : rdtsc_ordered() - start;
}

static unsigned long switches(void) { return current->nvcsw + current->nivcsw; }

/*
 * Tenths of an instruction for each pair, in the best round: the first fills the caches. kmalloc gives way to other
 * tasks, whose instructions would count against it, so only rounds in which none wanted the CPU count. 0 is a failure.
 */
static unsigned score(enum contender who, const struct course* c) {
  u64 best = U64_MAX;
  for (unsigned tries = 0, rounds = 0; rounds < ROUNDS; ++tries) {
    if (tries == 20 * ROUNDS) return 0;
    const unsigned long before = switches();
    const u64 taken = who == SLUB ? run_as(SLUB, c) : who == SIZED ? run_as(SIZED, c) : run_as(UNSIZED, c);
    if (switches() != before || need_resched()) {
      msleep(100);
      continue;
    }
    best = min(best, taken);
    ++rounds;
  }
  return DIV_ROUND_CLOSEST(10 * best, c->pairs);
}

static void race(const char* name, const struct course* c) {
  unsigned tenths[CONTENDERS];
  for (enum contender who = SLUB; who < CONTENDERS; ++who) {
    heap_reap(true, true);
    tenths[who] = score(who, c);
  }
  const bool finished = tenths[SLUB] != 0 && tenths[SIZED] != 0 && tenths[UNSIZED] != 0;
  const bool good = finished && 100 * max(tenths[SIZED], tenths[UNSIZED]) <= MOST_PERCENT * tenths[SLUB];
  pr_info("%s %-20s %5u.%u", good ? "ok  " : "FAIL", name, tenths[SLUB] / 10, tenths[SLUB] % 10);
  for (enum contender who = SIZED; who < CONTENDERS; ++who) {
    pr_cont(" %7u.%u %4u%%", tenths[who] / 10, tenths[who] % 10,
            finished ? DIV_ROUND_CLOSEST(100 * tenths[who], tenths[SLUB]) : 0);
  }
  pr_cont("\n");
}

/* Fills `c->events`, with a free for each block that is left. `sizes` is zeroed; no slot reaches `room`. */
static bool parse(const char* path, char* text, size_t room, u32* sizes, struct course* c) {
  struct event* e = c->events;
  for (unsigned number = 1; text != NULL; ++number) {
    const char* line = strsep(&text, "\n");
    u32 slot, size;
    char flag;
    if (sscanf(line, "a %*u %u %u %c", &slot, &size, &flag) == 3 && slot < room && sizes[slot] == 0 && size != 0) {
      *e++ = (struct event){slot, sizes[slot] = size, false, flag == 's'};
    } else if (sscanf(line, "f %*u %u", &slot) == 1 && slot < room && sizes[slot] != 0) {
      *e++ = (struct event){slot, sizes[slot], true};
      sizes[slot] = 0;
    } else if (line[0] != '\0' && line[0] != '#' && strcmp(line, "kmem-trace 1") != 0) {
      pr_info("FAIL %s:%u: not an event with a dense slot; `bench/run convert` writes those\n", path, number);
      return false;
    }
  }
  for (u32 slot = 0; slot < room; ++slot) {
    if (sizes[slot] != 0) *e++ = (struct event){slot, sizes[slot], true};
  }
  c->pairs = (e - c->events) / 2;
  if (c->pairs == 0) pr_info("FAIL %s: no events\n", path);
  return c->pairs != 0;
}

static void race_trace(const char* path) {
  struct file* file = filp_open(path, O_RDONLY, 0);
  if (IS_ERR(file)) {
    pr_info("FAIL %s: %pe\n", path, file);
    return;
  }
  const size_t length = i_size_read(file_inode(file));
  const size_t room = length / strlen("a0 0 1s") + 1; /* more than there can be allocations */
  char* text = vzalloc(length + 1);
  u32* sizes = vcalloc(room, sizeof *sizes);
  struct course c = {REPLAY, .slots = vcalloc(room, sizeof(void*)), .events = vcalloc(2 * room, sizeof(struct event))};
  if (text == NULL || sizes == NULL || c.slots == NULL || c.events == NULL) {
    pr_info("FAIL %s: no memory for the trace\n", path);
  } else if (kernel_read(file, text, length, &(loff_t){0}) != length) {
    pr_info("FAIL %s: cannot read it\n", path);
  } else if (parse(path, text, room, sizes, &c)) {
    race(kbasename(path), &c);
  }
  vfree(c.events);
  vfree(c.slots);
  vfree(sizes);
  vfree(text);
  fput(file);
}

static bool counter_counts_instructions(void) {
  unsigned long flags, turns = 1000000;
  local_irq_save(flags);
  const u64 start = rdtsc_ordered();
  asm volatile("1: dec %0; jnz 1b" : "+r"(turns));
  const u64 counted = rdtsc_ordered() - start;
  local_irq_restore(flags);
  return counted >= 2000000 && counted < 2000100;
}

void run_race(char* const* traces, unsigned count) {
  static void* slots[BURST];
  rig_report(counter_counts_instructions(), "the time-stamp counter counts instructions");
  rig_report(!want_init_on_alloc(0) && !want_init_on_free(), "SLUB is not made to zero its blocks");
  pr_info("Instructions (not time) for an allocation and its free, counted by QEMU's -icount:\n");
  pr_info("%33s %15s %15s\n", "SLUB", "kmem, sized", "kmem, unsized");
  race("pair, 64 B", &(struct course){PAIR, PAIRS, 64});
  race("burst, 1000 x 64 B", &(struct course){BURSTY, BURST * BURSTS, 64, slots});
  race("burst, 1000 x 512 B", &(struct course){BURSTY, BURST * BURSTS, 512, slots});
  for (unsigned i = 0; i < count; ++i) race_trace(traces[i]);
}
