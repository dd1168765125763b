#include "checks.hpp"

#include <sys/sunddi.h>

#include "driver.h"
#include "workload.hpp"

namespace {

bool interrupts_inside_the_heap() {
  static shared<unsigned> ticks, inside, damaged;
  scheduler::set_tick_handler(
      [](void*) {
        ++ticks;
        if (scheduler::self().pins != 0) ++inside;  // only the heap pins
        if (!churn(ticks, KM_NOSLEEP)) ++damaged;
      },
      nullptr, scheduler::cpus());
  constexpr unsigned enough = 200;
  on_cpus(scheduler::cpus(), [](unsigned cpu) {
    for (unsigned turn = 1; inside < enough && ticks < 1000 * enough; ++turn) {
      if (!churn(turn * 8 + cpu, KM_SLEEP)) ++damaged;
      if (turn % 64 == 0) heap.flush_cpu();
    }
  });
  scheduler::set_tick_handler(nullptr, nullptr, 0);
  machine::print("     %u of %u interrupts came inside the heap", unsigned{inside}, unsigned{ticks});
  return inside >= enough && damaged == 0;
}

/// A driver's spin lock, which its interrupt handler takes too.
class driver_lock {
 public:
  bool is_held() const { return __atomic_load_n(&held_, __ATOMIC_RELAXED); }

  template <class Work>
  void hold_during(Work work) {
    const unsigned long state = machine::disable_interrupts();
    for (const uint64_t end = machine::now() + 10 * second; __atomic_exchange_n(&held_, true, __ATOMIC_ACQUIRE);) {
      if (machine::now() >= end) machine::panic("deadlock: the heap has not returned to the holder of a driver's lock");
    }
    work();
    __atomic_store_n(&held_, false, __ATOMIC_RELEASE);
    machine::restore_interrupts(state);
  }

 private:
  bool held_ = false;
};

/// CPU 0 is interrupted inside the heap by a handler that wants a lock, under which CPU 1 calls the heap.
bool heap_is_called_under_a_drivers_lock() {
  static driver_lock lock;
  static shared<unsigned> meetings, damaged;
  static constexpr auto take_the_heaps_locks = [](unsigned seed) {
    if (!churn(seed, KM_NOSLEEP)) ++damaged;
    for (constexpr size_t sizes[] = {64, 20 << 10}; const size_t size : sizes) {
      heap.deallocate_any(heap.allocate({size}, no_sleep, {.zone = 0, .cold = true}).data);
    }
  };
  scheduler::set_tick_handler(
      [](void*) {
        if (scheduler::self().pins != 0 && lock.is_held()) ++meetings;
        lock.hold_during([] { take_the_heaps_locks(meetings); });
      },
      nullptr, 1);
  constexpr unsigned enough = 50;
  const uint64_t end = machine::now() + 60 * second;
  on_cpus(2, [&](unsigned cpu) {
    for (unsigned turn = 0; meetings < enough && machine::now() < end; ++turn) {
      cpu == 0 ? take_the_heaps_locks(turn) : lock.hold_during([&] { take_the_heaps_locks(turn); });
    }
  });
  scheduler::set_tick_handler(nullptr, nullptr, 0);
  machine::print("     %u interrupts inside the heap found the lock held", unsigned{meetings});
  return meetings >= enough && damaged == 0;
}

bool frees_on_another_cpu() {
  constexpr size_t batch = 1024;
  const size_t batches = 10 * total_capacity() / (batch * pile::usual_size);
  shared<size_t> made, freed;
  pile piles[2];
  bool served = true;
  on_cpus(2, [&](unsigned cpu) {
    for (size_t n = 0; n < batches; ++n) {
      if (cpu == 0) {
        while (n >= freed + 2) nap();
        for (size_t i = 0; i < batch; ++i) served = piles[n % 2].add(KM_NOSLEEP) != nullptr && served;
        ++made;
      } else {
        while (n >= made) nap();
        piles[n % 2].clear();
        ++freed;
      }
    }
  });
  return served;
}

bool umem_is_whole_zeroed_pages() {
  constexpr size_t page = smp_port::page_size;
  bool good = true;
  ddi_umem_cookie_t cookie = nullptr;
  for (int round = 0; round < 2; ++round) {  // the second gets the pages that the first has dirtied
    void* p = ddi_umem_alloc(2 * page + 1, DDI_UMEM_SLEEP, &cookie);
    good = good && reinterpret_cast<uintptr_t>(p) % page == 0 && kmem_umem_size(cookie) == 3 * page &&
           holds_only(p, 3 * page, 0);
    __builtin_memset(p, 0xff, 3 * page);
    ddi_umem_free(cookie);
  }
  return good && ddi_umem_alloc(2 * total_capacity(), DDI_UMEM_NOSLEEP, &cookie) == nullptr && cookie == nullptr;
}

bool driver_keeps_its_data() {
  constexpr size_t sectors = 256, rounds = 8;
  ramdisk* disk = ramdisk_attach(sectors);
  scheduler::set_tick_handler([](void* d) { ramdisk_interrupt(static_cast<ramdisk*>(d)); }, disk, 1);
  shared<unsigned> errors;
  on_cpus(2, [&](unsigned cpu) {
    unsigned char data[RAMDISK_SECTOR];
    for (size_t n = cpu; n < sectors * rounds; n += 2) {
      __builtin_memset(data, static_cast<int>(n + n / sectors), sizeof data);
      if (ramdisk_write(disk, n % sectors, data, KM_SLEEP) != 0) ++errors;
    }
  });
  scheduler::set_tick_handler(nullptr, nullptr, 0);
  ramdisk_interrupt(disk);
  for (size_t n = 0; n < sectors; ++n) {
    if (!holds_only(ramdisk_sector(disk, n), RAMDISK_SECTOR, n + rounds - 1)) ++errors;
  }
  ramdisk_detach(disk);
  return errors == 0;
}

}  // namespace

void check_kernel(tally& total) {
  machine::print("\nThe illumos functions in this kernel");
  total.add("timer interrupts allocate, inside the heap too", interrupts_inside_the_heap());
  total.add("the heap is called under a lock that an interrupt of it wants", heap_is_called_under_a_drivers_lock());
  total.add("ten times the heap passes from one CPU to another", frees_on_another_cpu());
  total.add("ddi_umem_alloc gives whole, zeroed pages", umem_is_whole_zeroed_pages());
  total.add("a C driver writes from two CPUs and completes in an interrupt", driver_keeps_its_data());
}
