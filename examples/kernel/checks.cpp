#include "checks.hpp"

#include <sys/kmem.h>
#include <sys/sunddi.h>

#include "driver.h"
#include "port.hpp"

namespace {

constexpr uint64_t millisecond = 1000000;

template <class Work>
void on_cpus(unsigned count, Work work) {
  scheduler::run_threads(count, [](void* self, unsigned cpu) { (*static_cast<Work*>(self))(cpu); }, &work);
}

template <class T>
class shared {
 public:
  operator T() const { return __atomic_load_n(&value_, __ATOMIC_SEQ_CST); }
  void operator=(T value) { __atomic_store_n(&value_, value, __ATOMIC_SEQ_CST); }
  void operator++() { __atomic_add_fetch(&value_, 1, __ATOMIC_SEQ_CST); }

 private:
  T value_{};
};

void nap() {
  const uint32_t word = 0;
  scheduler::wait(&word, 0, millisecond);
}

bool holds_only(const void* p, size_t size, size_t value) {
  const auto* bytes = static_cast<const unsigned char*>(p);
  while (size != 0 && bytes[size - 1] == value % 256) --size;
  return size == 0;
}

/// Blocks, chained through their first words.
class pile {
 public:
  static constexpr size_t block_size = 2048;

  bool add(int flags) {
    void* p = kmem_alloc(block_size, flags);
    if (p == nullptr) return false;
    *static_cast<void**>(p) = top_;
    top_ = p;
    return true;
  }

  size_t fill() {
    size_t count = 0;
    while (add(KM_NOSLEEP)) ++count;
    return count;
  }

  void clear() {
    while (void* p = top_) {
      top_ = *static_cast<void**>(p);
      kmem_free(p, block_size);
    }
  }

 private:
  void* top_ = nullptr;
};

/// Allocates and checks blocks of many sizes, each filled with a byte of its own.
bool churn(unsigned seed, int flags) {
  constexpr size_t count = 4;
  const auto size = [&](size_t i) { return 16 + (seed * 2654435761U >> (8 + i)) % (i == 0 ? 1500 : 100); };
  void* blocks[count];
  for (size_t i = 0; i < count; ++i) {
    blocks[i] = kmem_alloc(size(i), flags);
    if (blocks[i] != nullptr) __builtin_memset(blocks[i], static_cast<int>(seed + i), size(i));
  }
  bool intact = true;
  for (size_t i = 0; i < count; ++i) {
    if (blocks[i] == nullptr) continue;
    intact = intact && holds_only(blocks[i], size(i), seed + i);
    kmem_free(blocks[i], size(i));
  }
  return intact;
}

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

bool frees_on_another_cpu() {
  constexpr size_t batch = 1024;
  const size_t batches = 10 * heap.capacity() / (batch * pile::block_size);
  shared<size_t> made, freed;
  pile piles[2];
  bool served = true;
  on_cpus(2, [&](unsigned cpu) {
    for (size_t n = 0; n < batches; ++n) {
      if (cpu == 0) {
        while (n >= freed + 2) nap();
        for (size_t i = 0; i < batch; ++i) served = piles[n % 2].add(KM_NOSLEEP) && served;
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

/// CPU 1 keeps one block, and leaves others in its cache. CPU 0 takes all the rest, then those, and then sleeps.
bool sleeper_is_woken_once() {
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
    mine.fill();
    const unsigned fences = scheduler::fences_served(1);
    sleeper = &scheduler::self();
    while (mine.add(KM_SLEEP) && !freed) ++drained;
    interrupted = scheduler::fences_served(1) != fences;
    mine.clear();
  });
  machine::print("     the drain found %zu blocks before the caller slept", drained);
  return drained != 0 && interrupted && woken;
}

/// A sleeper also retries on a timer, which may by chance come just before the free.
bool sleeper_is_woken() { return sleeper_is_woken_once() || sleeper_is_woken_once() || sleeper_is_woken_once(); }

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
  return good && ddi_umem_alloc(2 * heap.capacity(), DDI_UMEM_NOSLEEP, &cookie) == nullptr && cookie == nullptr;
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

void check_kernel(tally& total) {
  const auto check = [&](const char* name, bool good) {
    ++(good ? total.passed : total.failed);
    machine::print("%s %s", good ? "ok  " : "FAIL", name);
  };
  machine::print("\nThe illumos functions in this kernel");
  check("timer interrupts allocate, inside the heap too", interrupts_inside_the_heap());
  check("ten times the heap passes from one CPU to another", frees_on_another_cpu());
  check("KM_SLEEP drains a CPU by IPI, sleeps, and is woken by its free", sleeper_is_woken());
  check("ddi_umem_alloc gives whole, zeroed pages", umem_is_whole_zeroed_pages());
  check("a C driver writes from two CPUs and completes in an interrupt", driver_keeps_its_data());
  check("an allocation needs under 2 KiB of stack", stack_is_small());
  check("every page is free at the end", heap.release_all());
}
