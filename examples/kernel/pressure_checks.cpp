#include "checks.hpp"
#include "workload.hpp"

namespace {

/// Leaves blocks of many sizes in the cache of every CPU, and nothing live.
void use_every_cpu() {
  on_cpus(scheduler::cpus(), [](unsigned cpu) {
    for (size_t size = 16 + 8 * cpu; size < 40000; size += size / 2) {
      pile blocks(size);
      blocks.fill((256 << 10) / size);
      blocks.clear();
    }
  });
}

bool no_page_is_lost() {
  const reaper::pause no_help;
  const auto count_pages = [] {
    pile pages(smp_port::page_size);
    const size_t count = pages.fill();
    pages.clear();
    return count;
  };
  kmem_reap();
  const size_t before = count_pages();
  use_every_cpu();
  const size_t after = count_pages();
  machine::print("     %zu pages before, and %zu after", before, after);
  return after == before && before * smp_port::page_size > total_capacity() / 10 * 9;
}

bool reaper_empties_idle_caches() {
  size_t cached = 0;
  {
    const reaper::pause not_yet;
    kmem_reap();
    use_every_cpu();
    cached = heap.held();
  }
  const bool emptied = within(30 * second, [&] { return heap.held() < cached / 8; });
  machine::print("     the heap held %zu KiB, and now %zu", cached >> 10, heap.held() >> 10);
  return emptied;
}

/// No request here sleeps or fails, so only the reaper can run the reclaimer.
bool reaper_is_woken_when_memory_is_low() {
  pile spare, mine;
  shared<bool> given;
  auto give = [&] {
    spare.clear();
    given = true;
  };
  kmem_reap();
  spare.fill(total_capacity() / 4 / pile::usual_size);
  kmem::reclaimer giver([](void* self) { (*static_cast<decltype(give)*>(self))(); }, &give);
  heap.add_reclaimer(giver);
  const uint32_t before = reaper::alarms();
  bool served = true;
  {
    const reaper::pause until_it_is_low;
    while (served && heap.available() > total_capacity() / 32) served = mine.add(KM_NOSLEEP) != nullptr;
  }
  const bool relieved = within(10 * second, [&] { return given && heap.available() > total_capacity() / 8; });
  heap.remove_reclaimer(giver);
  spare.clear();
  mine.clear();
  return served && relieved && reaper::alarms() != before;
}

/// CPU 1 keeps one block, and leaves others in its cache. CPU 0 takes all the rest, then those, and then sleeps.
bool sleeper_is_woken_once() {
  const reaper::pause no_help;
  shared<scheduler::thread*> sleeper;
  shared<bool> ready, freed;
  size_t drained = 0;
  bool interrupted = false, woken = false;
  on_cpus(2, [&](unsigned cpu) {
    pile mine;
    if (cpu == 1) {
      for (int i = 0; i < 16; ++i) mine.add(KM_SLEEP);
      mine.clear();
      mine.add(KM_SLEEP);
      ready = true;
      while (sleeper == nullptr || !scheduler::is_asleep(*sleeper)) nap();
      const unsigned before = static_cast<scheduler::thread*>(sleeper)->wakeups;
      freed = true;
      mine.clear();
      woken = static_cast<scheduler::thread*>(sleeper)->wakeups != before;
      return;
    }
    while (!ready) nap();
    scheduler::pin();  // so that it cannot fence, and leaves the other cache alone
    mine.fill();
    scheduler::unpin();
    const unsigned fences = scheduler::fences_served(1);
    sleeper = &scheduler::self();
    while (mine.add(KM_SLEEP) != nullptr && !freed) ++drained;
    interrupted = scheduler::fences_served(1) != fences;
    mine.clear();
  });
  machine::print("     the drain found %zu blocks before the caller slept", drained);
  return drained != 0 && interrupted && woken;
}

/// A sleeper also retries on a timer, which may by chance come just before the free.
bool sleeper_is_woken() { return sleeper_is_woken_once() || sleeper_is_woken_once() || sleeper_is_woken_once(); }

/// The bytes of the calling thread's stack that `work` touches, the port's frames included.
template <class Work>
[[gnu::noinline]] size_t stack_used_by(Work work) {
  constexpr char paint = 0x5a;
  char* top = nullptr;
  asm volatile("mv %0, sp" : "=r"(top));
  volatile char* bottom = scheduler::self().stack;
  for (volatile char* p = bottom; p < top; ++p) *p = paint;
  work();
  while (bottom < top && *bottom == paint) ++bottom;
  return static_cast<size_t>(top - bottom);
}

bool stack_is_small() {
  const reaper::pause no_help;
  size_t cold = 0, reclaiming = 0, sleeping = 0;
  shared<scheduler::thread*> sleeper;
  shared<bool> freed;
  pile spare, last;
  last.add(KM_SLEEP);
  on_cpus(2, [&](unsigned cpu) {
    if (cpu == 1) {
      while (sleeper == nullptr || !scheduler::is_asleep(*sleeper)) nap();
      freed = true;
      return last.clear();
    }
    pile mine;
    kmem_reap();
    void* p = nullptr;
    cold = stack_used_by([&] { p = kmem_alloc(72, KM_SLEEP); });
    kmem_free(p, 72);

    spare.add(KM_SLEEP);
    kmem_reap();
    mine.fill();
    kmem::reclaimer giver([](void* blocks) { static_cast<pile*>(blocks)->clear(); }, &spare);
    heap.add_reclaimer(giver);
    reclaiming = stack_used_by([&] { mine.add(KM_SLEEP); });
    sleeper = &scheduler::self();
    sleeping = stack_used_by([&] {
      while (!freed) mine.add(KM_SLEEP);
    });
    heap.remove_reclaimer(giver);
    mine.clear();
  });
  machine::print("     bytes of stack: %zu cold, %zu with reclaim, %zu with a sleep", cold, reclaiming, sleeping);
  return cold != 0 && cold < 2048 && reclaiming < 2048 && sleeping < 2048;
}

}  // namespace

void check_pressure(tally& total) {
  machine::print("\nWhen memory is idle or short");
  total.add("KM_NOSLEEP gets as many pages after a workload on all CPUs as before", no_page_is_lost());
  total.add("the reaper empties idle caches", reaper_empties_idle_caches());
  total.add("low memory wakes the reaper before a request fails", reaper_is_woken_when_memory_is_low());
  total.add("KM_SLEEP drains a CPU by IPI, sleeps, and is woken by its free", sleeper_is_woken());
  total.add("an allocation needs under 2 KiB of stack", stack_is_small());
}
