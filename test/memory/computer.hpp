// Ports on a simulated computer. Each hook aborts if it is called against its contract.
#pragma once

#include <doctest/doctest.h>

#include <atomic>
#include <condition_variable>
#include <cstring>
#include <functional>
#include <kmem/inspect/statistics.hpp>
#include <mutex>
#include <random>
#include <thread>
#include <utility>

#include "common/blocks.hpp"

namespace test {

inline constexpr uint64_t millisecond = 1000000, second = 1000 * millisecond;

/// It only pins. One thread may play many CPUs in turn, or each thread one.
struct computer {
  static constexpr size_t page_size = 4096;
  static constexpr unsigned max_cpus = 64;

  static inline thread_local unsigned this_cpu, pins, masks;
  static inline thread_local kmem::context this_context = kmem::context::thread;
  static inline thread_local size_t maskings;

  static unsigned cpu() noexcept { return insist(pins + masks != 0, "cpu: not pinned"), this_cpu; }
  static void pin() noexcept { ++pins; }
  static void unpin() noexcept { --pins; }
  static uintptr_t thread() noexcept { return reinterpret_cast<uintptr_t>(&this_cpu); }
  static kmem::context context() noexcept { return this_context; }
  static void relax() noexcept { std::this_thread::yield(); }
  [[noreturn]] static void fatal(const char* message) noexcept { board<>::fatal(message); }

  // Time passes only when a test says so, or when the first thread sleeps with a timeout.
  static uint64_t now() noexcept { return time_; }

  static void pass(uint64_t time) {
    const std::scoped_lock guard(lock_);
    time_ += time;
    changed_.notify_all();
  }

  static void wait(const uint32_t* word, uint32_t seen, uint64_t timeout) noexcept {
    insist_sleepable("wait");
    const sleep own{word, seen, timeout == kmem::forever ? timeout : now() + timeout};
    if (!own.is_over() && timeout != kmem::forever && std::this_thread::get_id() == first_) return pass(timeout);
    std::unique_lock guard(lock_);
    sleeps_.push_back(&own);
    changed_.wait(guard, [&] { return own.is_over(); });
    std::erase(sleeps_, &own);
  }

  static void wake(const uint32_t*) noexcept { insist_unpinned("wake"), pass(0); }

  /// The threads that are asleep with nothing on its way to wake them.
  static size_t settled() {
    const std::scoped_lock guard(lock_);
    return static_cast<size_t>(std::ranges::count_if(sleeps_, [](const sleep* s) { return !s->is_over(); }));
  }

  static void insist(bool holds, const char* broken) {
    if (!holds) fatal(broken);
  }
  static void insist_unpinned(const char* hook) { insist(pins + masks == 0, hook); }
  static void insist_sleepable(const char* hook) {
    insist(pins + masks == 0 && this_context == kmem::context::thread, hook);
  }

 private:
  struct sleep {
    const uint32_t* word;
    uint32_t seen;
    uint64_t end;

    bool is_over() const { return __atomic_load_n(word, __ATOMIC_SEQ_CST) != seen || now() >= end; }
  };

  static inline std::atomic<uint64_t> time_ = second;
  static inline const std::thread::id first_ = std::this_thread::get_id();
  static inline std::mutex lock_;
  static inline std::condition_variable changed_;
  static inline std::vector<const sleep*> sleeps_;
};

/// It masks too, so a call that leaves `maskings` as it was has taken the fast path.
struct masking_computer : computer {
  static unsigned disable_interrupts() noexcept { return ++maskings, masks++; }
  static void restore_interrupts(unsigned state) noexcept { masks = state; }
};

/// Two nodes and a DMA zone, for one thread: its fences only count. Odd CPUs are on node 1.
struct server : masking_computer {
  static constexpr kmem::zone zones[] = {{}, {.node = 1}, {.kind = kmem::zone_kind::dma}};
  static inline size_t fences, alarms;

  static unsigned node() noexcept { return insist_unpinned("node"), this_cpu % 2; }
  static void fence_cpus() noexcept { insist_sleepable("fence_cpus"), ++fences; }
  static bool try_fence_cpus() noexcept { return ++fences, true; }
  static void wake_reaper() noexcept { insist_unpinned("wake_reaper"), ++alarms; }
};

template <class P>
inline constinit kmem::heap<P> heap_on;

/// Makes `heap_on<P>` a fresh heap, and the caller a thread on CPU 0.
template <class P>
class powered_on {
 public:
  powered_on() {
    std::construct_at(&heap_on<P>);
    computer::this_cpu = 0;
    computer::this_context = kmem::context::thread;
  }

  static void give(size_t bytes, unsigned zone = 0) {
    REQUIRE(heap_on<P>.add_region(memory_.emplace_back(std::make_unique<arena>(bytes))->data(), bytes, zone));
  }

  /// A second passes, and the reaper does its round.
  static bool tick() { return computer::pass(second + second / 10), heap_on<P>.maintain(); }

  ~powered_on() { memory_.clear(); }

 private:
  static inline std::vector<std::unique_ptr<arena>> memory_;
};

template <class Work>
void in_interrupt(Work work) {
  computer::this_context = kmem::context::interrupt;
  work();
  computer::this_context = kmem::context::thread;
}

template <class T>
void shuffle(std::vector<T>& items, unsigned seed = 1) {
  std::shuffle(items.begin(), items.end(), std::minstd_rand(seed));
}

/// An object with no destructor.
template <size_t Size>
struct plain {
  char bytes[Size];
};

inline std::atomic<long> constructed, destructed;

template <size_t Size>
struct counted {
  counted() { ++constructed; }
  ~counted() { ++destructed; }
  char bytes[Size];
};

/// Takes up to `count` objects without sleeping.
template <class Cache>
auto take(Cache& cache, size_t count) {
  std::vector<decltype(cache.allocate())> objects;
  while (objects.size() < count) {
    auto* object = cache.allocate(kmem::no_sleep{});
    if (object == nullptr) break;
    objects.push_back(object);
  }
  return objects;
}

template <class Cache, class T>
void put_back(Cache& cache, std::vector<T*> objects) {
  shuffle(objects);
  for (T* object : objects) cache.deallocate(object);
}

}  // namespace test
