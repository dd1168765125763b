#include "reaper.h"

#include <linux/kthread.h>
#include <linux/wait.h>

#include "heap.h"

static struct task_struct* thread;
static DECLARE_WAIT_QUEUE_HEAD(alarm);
static atomic_t is_wanted, wakeups;

static int run(void* unused) {
  while (!kthread_should_stop()) {
    if (kthread_should_park()) kthread_parkme();
    if (atomic_xchg(&is_wanted, false)) atomic_inc(&wakeups);
    heap_maintain();
    wait_event_idle_timeout(alarm, atomic_read(&is_wanted) || kthread_should_stop() || kthread_should_park(), HZ);
  }
  return 0;
}

int reaper_start(void) {
  thread = kthread_run(run, NULL, "kmem_reaper");
  return PTR_ERR_OR_ZERO(thread);
}

void reaper_stop(void) { kthread_stop(thread); }

void reaper_wake(void) {
  atomic_set(&is_wanted, true);
  wake_up(&alarm);
}

unsigned reaper_wakeups(void) { return atomic_read(&wakeups); }
void reaper_pause(void) { kthread_park(thread); }
void reaper_resume(void) { kthread_unpark(thread); }
