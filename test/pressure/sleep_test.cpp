#include <doctest/doctest.h>

#include <deque>
#include <mutex>
#include <semaphore>

#include "common/child.hpp"
#include "pressure/machine.hpp"

namespace {

using namespace test;

/// A caller that sleeps for a block on a CPU of its own. It is asleep when the constructor returns.
template <class Heap>
struct sleeper {
  std::atomic<void*> result{nullptr};
  std::jthread thread;

  sleeper(Heap& from, unsigned cpu, size_t size) {
    const size_t before = machine::settled();
    thread = on_cpu(cpu, [this, &from, size] { result = from.allocate(size); });
    await([&] { return machine::settled() > before || result != nullptr; });
    REQUIRE(result == nullptr);
  }

  void* get() {
    thread.join();
    return result;
  }
};

TEST_CASE("one block that an idle CPU frees wakes a sleeper") {
  for (const size_t size : {size_t{64}, 5 * KiB, 40 * KiB, 256 * KiB, 1200 * KiB}) {
    CAPTURE(size);
    const fresh<heap> memory(4 * MiB);
    hoard all(heap, size);
    sleeper s(heap, 1, size);
    on_cpu(2, [&] { all.free_one(); }).join();
    CHECK(s.get() != nullptr);
  }
}

TEST_CASE("a new region or a higher limit wakes a sleeper") {
  const fresh<heap> memory(2 * MiB);
  const arena more(MiB);
  heap.set_limit(MiB);
  const hoard first(heap, 64);
  sleeper limited(heap, 1, 64);
  heap.set_limit(kmem::unlimited);
  CHECK(limited.get() != nullptr);

  const hoard rest(heap, 64);
  sleeper full(heap, 1, 64);
  REQUIRE(heap.add_region(more.data(), more.size()));
  CHECK(full.get() != nullptr);
}

TEST_CASE("a sleeper panics when the limit falls below its request") {
  const fresh<heap> memory(4 * MiB);
  const hoard all(heap, 4 * KiB);
  check_panics(
      [] {
        const sleeper s(heap, 1, 2 * MiB);
        heap.set_limit(MiB);
      },
      {"allocate(2097152)", "can never be met", "1048576"});
}

TEST_CASE("memory in the caches of idle CPUs comes back") {
  const fresh<heap> memory(4 * MiB);
  for (unsigned cpu = 1; cpu <= 16; ++cpu) {
    on_cpu(cpu, [cpu] {
      // The largest first: it fills the heap, which flushes this CPU's cache.
      for (const size_t size :
           {size_t{20} * KiB, size_t{32} * cpu, size_t{520} + size_t{16} * cpu, size_t{1000} + size_t{300} * cpu})
        hoard(heap, size, no_sleep, 500).free_all();
    }).join();
  }
  CHECK(heap.held() > 4 * MiB / 10);
  CHECK(heap.allocate(4 * MiB / 10 * 9) != nullptr);
}

TEST_CASE("a producer passes a hundred times the heap to a consumer") {
  const fresh<heap> memory(MiB);
  constexpr size_t size = 2000, count = 100 * MiB / size;
  std::vector<std::atomic<void*>> passed(count);
  std::jthread consumer = on_cpu(1, [&] {
    for (auto& place : passed) {
      while (place == nullptr) std::this_thread::yield();
      heap.deallocate(place, size);
    }
  });
  for (auto& place : passed) place = heap.allocate(size);
  consumer.join();
  heap.reap();
  CHECK(heap.held() == 0);
}

TEST_CASE("a waiter whose block is free does not wait behind an older one") {
  const fresh<heap> memory(2 * MiB);
  hoard all(heap, 4 * KiB);
  sleeper large(heap, 1, MiB);
  sleeper small(heap, 2, 4 * KiB);
  all.free_one();
  heap.deallocate(small.get(), 4 * KiB);
  CHECK(large.result == nullptr);
  all.free_all();
  CHECK(large.get() != nullptr);
}

TEST_CASE("waiters are served oldest first") {
  const fresh<heap> memory(MiB);
  hoard all(heap, 4 * KiB);
  std::deque<sleeper<decltype(heap)>> queue;
  for (unsigned cpu = 1; cpu <= 4; ++cpu) queue.emplace_back(heap, cpu, 4 * KiB);
  for (; !queue.empty(); queue.pop_front()) {
    // Each has to have seen the last departure and gone back to sleep.
    await([&] { return machine::settled() == queue.size(); });
    all.free_one();
    await([&] { return std::ranges::any_of(queue, [](auto& s) { return s.result != nullptr; }); });
    const bool in_order = queue.front().result != nullptr;
    CHECK(in_order);
    if (!in_order) all.free_all();
  }
}

TEST_CASE("a callback that is stalled holds up no caller that may not sleep, and no sleeper") {
  const fresh<heap> memory(MiB);
  hoard all(heap, 4 * KiB);
  static std::binary_semaphore entered(0), released(0);
  kmem::reclaimer stall(
      [](void*) {
        entered.release();
        released.acquire();
      },
      nullptr);
  heap.add_reclaimer(stall);
  std::jthread stalled =
      on_cpu(1, [] { (void)heap.allocate(4 * KiB, {.up_to = kmem::effort::reclaim, .may_fail = true}); });
  entered.acquire();
  CHECK(heap.allocate(4 * KiB, no_sleep) == nullptr);
  all.free_one();
  CHECK(heap.allocate(4 * KiB, no_sleep) != nullptr);

  sleeper s(heap, 2, 4 * KiB);
  all.free_one();
  CHECK(s.get() != nullptr);
  released.release();
  entered.acquire();  // once more, for the sleeper that passed it over
  released.release();
  stalled.join();
  heap.remove_reclaimer(stall);
}

TEST_CASE("a caller that holds a file system's lock does not run into its reclaimer") {
  const fresh<heap> memory(MiB);
  hoard all(heap, 4 * KiB);
  std::mutex file_system;
  kmem::reclaimer r([](void* lock) { const std::scoped_lock guard(*static_cast<std::mutex*>(lock)); }, &file_system,
                    {.file_system = true});
  heap.add_reclaimer(r);
  {
    const std::scoped_lock guard(file_system);
    CHECK(heap.allocate(4 * KiB, {.up_to = kmem::effort::reclaim, .may_fail = true, .allow_file_system = false}) ==
          nullptr);
  }
  heap.remove_reclaimer(r);
}

struct timed_machine : machine {
  static inline std::function<bool()> may_grow;

  static uint64_t now() noexcept { return process::now(); }
  static void release(void* p, size_t) noexcept { std::free(p); }

  static kmem::block grow(const kmem::growth& g) noexcept {
    return may_grow() ? kmem::block{std::malloc(g.wanted), g.wanted} : kmem::block{};
  }
};

constinit kmem::heap<timed_machine> timed_heap;

TEST_CASE("a grow hook that is stalled holds up nobody") {
  std::binary_semaphore entered(0), released(0);
  timed_machine::may_grow = [&] {
    if (machine::this_cpu != 1) return true;
    entered.release();
    released.acquire();
    return true;
  };
  std::jthread stalled = on_cpu(1, [] { timed_heap.deallocate(timed_heap.allocate(64), 64); });
  entered.acquire();
  CHECK(hoard(timed_heap, 64, no_sleep, 10000).blocks.size() == 10000);
  released.release();
  stalled.join();
  CHECK(timed_heap.release_all());
}

TEST_CASE("a sleeper tries again a grow hook that failed for a while") {
  std::atomic<bool> recovered = false;
  timed_machine::may_grow = [&] { return recovered.load(); };
  sleeper s(timed_heap, 1, 64);
  recovered = true;
  timed_heap.deallocate(s.get(), 64);
  CHECK(timed_heap.release_all());
}

TEST_CASE("a large request is not starved by small ones") {
  timed_machine::may_grow = [] { return true; };
  timed_heap.set_limit(4 * MiB);
  kmem::request terms;
  SUBCASE("that sleep") {}
  SUBCASE("that do not") { terms = no_sleep; }
  // Each asks again as soon as it has freed, so left alone they are never all without a block.
  std::atomic<int> started = 0;
  std::atomic<bool> served = false;
  std::vector<std::jthread> small;
  for (unsigned cpu = 1; cpu <= 12; ++cpu) {
    small.push_back(on_cpu(cpu, [&] {
      for (bool first = true; !served; first = false) {
        void* p = timed_heap.allocate(256 * KiB, terms);
        started += first ? 1 : 0;
        std::this_thread::sleep_for(std::chrono::milliseconds(1));
        timed_heap.deallocate(p, 256 * KiB);
      }
    }));
  }
  await([&] { return started == 12; });
  timed_heap.deallocate(timed_heap.allocate(3584 * KiB), 3584 * KiB);
  served = true;
  small.clear();
  CHECK(timed_heap.release_all());
  timed_heap.set_limit(kmem::unlimited);
}

}  // namespace
