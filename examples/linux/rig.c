/* The caller holds cpus_read_lock, so the set of CPUs does not change. */
#include "rig.h"

#include <linux/hrtimer.h>
#include <linux/kthread.h>
#include <linux/percpu.h>
#include <linux/sched/task.h>
#include <linux/slab.h>

void rig_print(const char* line) { pr_info("%s\n", line); }
void rig_report(bool good, const char* name) { pr_info("%s %s\n", good ? "ok  " : "FAIL", name); }

unsigned rig_cpus(void) { return num_online_cpus(); }

struct worker {
  void (*work)(void*, unsigned);
  void* argument;
  unsigned index;
  struct task_struct* task;
  struct completion done;
};

static int run_worker(void* data) {
  struct worker* w = data;
  w->work(w->argument, w->index);
  complete(&w->done);
  return 0;
}

void rig_run_threads(unsigned count, void (*work)(void*, unsigned), void* argument) {
  struct worker* workers = kcalloc(count, sizeof *workers, GFP_KERNEL | __GFP_NOFAIL);
  for (unsigned i = 0; i < count; ++i) {
    struct worker* w = &workers[i];
    *w = (struct worker){work, argument, i};
    init_completion(&w->done);
    w->task = kthread_create(run_worker, w, "kmem_rig/%u", i);
    if (IS_ERR(w->task)) panic("kmem_example: cannot make a thread: %pe", w->task);
    get_task_struct(w->task);
    kthread_bind(w->task, cpumask_nth(i % rig_cpus(), cpu_online_mask));
    wake_up_process(w->task);
  }
  for (unsigned i = 0; i < count; ++i) {
    wait_for_completion(&workers[i].done);
    kthread_stop_put(workers[i].task); /* after this it has left the module's code */
  }
  kfree(workers);
}

struct ticker {
  struct hrtimer timer;
  enum hrtimer_mode mode;
  void (*handler)(void*);
  void* argument;
};

static DEFINE_PER_CPU(struct ticker, hard_ticker);
static DEFINE_PER_CPU(struct ticker, soft_ticker);

static const ktime_t period = 500 * NSEC_PER_USEC;

static enum hrtimer_restart tick(struct hrtimer* timer) {
  struct ticker* t = container_of(timer, struct ticker, timer);
  t->handler(t->argument);
  /* From now, so that threads get their turn however slow the machine is. */
  hrtimer_set_expires(timer, ktime_get() + period);
  return HRTIMER_RESTART;
}

static void start_ticker(void* data) {
  struct ticker* t = data;
  hrtimer_init(&t->timer, CLOCK_MONOTONIC, t->mode);
  t->timer.function = tick;
  hrtimer_start(&t->timer, period, t->mode);
}

static void set_handler(struct ticker __percpu* tickers, enum hrtimer_mode mode, void (*handler)(void*),
                        void* argument) {
  unsigned cpu;
  for_each_online_cpu(cpu) {
    struct ticker* t = per_cpu_ptr(tickers, cpu);
    if (t->handler != NULL) hrtimer_cancel(&t->timer);
    *t = (struct ticker){.mode = mode, .handler = handler, .argument = argument};
    if (handler != NULL) smp_call_function_single(cpu, start_ticker, t, true);
  }
}

void rig_set_hard_handler(void (*handler)(void*), void* argument) {
  set_handler(&hard_ticker, HRTIMER_MODE_REL_PINNED_HARD, handler, argument);
}

void rig_set_soft_handler(void (*handler)(void*), void* argument) {
  set_handler(&soft_ticker, HRTIMER_MODE_REL_PINNED_SOFT, handler, argument);
}
