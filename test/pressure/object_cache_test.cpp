#include <doctest/doctest.h>

#include <deque>
#include <set>

#include "common/child.hpp"
#include "pressure/machine.hpp"

namespace {

using namespace test;

struct alignas(128) widget {
  static inline std::atomic<int> built, destroyed;
  int uses = 0;
  void* part = heap.allocate(100, no_sleep);  // constructors and destructors may use the heap

  widget() { ++built; }
  ~widget() {
    heap.deallocate(part, 100);
    ++destroyed;
  }
};

using widgets = kmem::object_cache<widget, heap>;

struct fixture {
  fresh<heap> memory{4 * MiB};

  fixture() { widget::built = widget::destroyed = 0; }
  ~fixture() {
    CHECK(widget::built == widget::destroyed);
    heap.reap();
    CHECK(heap.held() == 0);
  }
};

void cycle(widgets& cache, size_t count) {
  std::vector<widget*> taken(count);
  for (widget*& w : taken) w = cache.allocate();
  for (widget* w : taken) cache.deallocate(w);
}

TEST_CASE_FIXTURE(fixture, "an object is constructed once, on demand, and comes back as it was left") {
  widgets cache("widgets");
  for (int use = 0; use < 100; ++use) {
    widget* w = cache.allocate();
    REQUIRE(is_aligned(w, 128));
    REQUIRE(w->uses++ == use);
    cache.deallocate(w);
  }
  CHECK(widget::built == 1);
  CHECK(widget::destroyed == 0);
  cache.reap();
  CHECK(widget::destroyed == 1);
}

TEST_CASE_FIXTURE(fixture, "objects pass between CPUs through the depot") {
  widgets cache("widgets");
  cycle(cache, 500);
  on_cpu(1, [&] { cycle(cache, 300); }).join();
  CHECK(widget::built == 500);
}

struct third_fails {
  int calls = 0;
  bool construct(void* memory, const kmem::request&) noexcept { return ++calls != 3 && new (memory) widget != nullptr; }
  static void destruct(widget* w) noexcept { w->~widget(); }
};

TEST_CASE_FIXTURE(fixture, "a constructor that fails gives null, and no destructor runs for it") {
  kmem::object_cache<widget, heap, third_fails> cache("flaky");
  widget* taken[4];
  for (widget*& w : taken) w = cache.allocate();
  CHECK(taken[2] == nullptr);
  CHECK(widget::built == 3);
  for (widget* w : taken) cache.deallocate(w);
}

TEST_CASE_FIXTURE(fixture,
                  "a sleeper gets the memory of cached objects; a caller that may not sleep runs no destructor") {
  widgets cache("widgets");
  on_cpu(machine::max_cpus - 1, [&] {
    cycle(cache, 500);
    heap.flush_cpu();
  }).join();
  const hoard all(heap, 4 * KiB);
  CHECK(widget::destroyed == 0);
  heap.deallocate(heap.allocate(4 * KiB), 4 * KiB);
  CHECK(widget::destroyed == 500);
}

TEST_CASE_FIXTURE(fixture, "one freed object wakes a sleeper") {
  widgets cache("widgets");
  std::vector<widget*> all;
  while (widget* w = cache.allocate<kmem::no_sleep>()) all.push_back(w);
  std::jthread sleeper = on_cpu(1, [&] { cache.deallocate(cache.allocate()); });
  await([] { return machine::settled() == 1; });
  cache.deallocate(all.back());
  all.pop_back();
  sleeper.join();
  for (widget* w : all) cache.deallocate(w);
}

TEST_CASE_FIXTURE(fixture, "many caches keep their objects apart") {
  std::deque<widgets> caches;
  std::vector<widget*> last;
  for (int i = 0; i < 70; ++i) {
    last.push_back(caches.emplace_back("one of many").allocate());
    caches.back().deallocate(last.back());
  }
  CHECK(std::set(last.begin(), last.end()).size() == 70);
  for (size_t i = 0; i < 70; ++i) {
    CHECK(caches[i].allocate() == last[i]);
    caches[i].deallocate(last[i]);
  }
}

TEST_CASE_FIXTURE(fixture, "reaping races with use and with the destruction of caches") {
  std::atomic<int> running = 2;
  const auto work = [&] {
    for (int round = 0; round < 100; ++round) {
      widgets cache("brief");
      for (int i = 0; i < 3; ++i) cycle(cache, 50);
    }
    --running;
  };
  const std::jthread one = on_cpu(1, work), two = on_cpu(2, work);
  while (running != 0) heap.reap();
}

TEST_CASE_FIXTURE(fixture, "destroying a cache reports its live objects, and not those parked on other CPUs") {
  const outcome result = check_succeeds([] {
    {
      widgets cache("a name of more than thirty-one characters");
      for (unsigned cpu = 1; cpu < 4; ++cpu) {
        machine::this_cpu = cpu;
        cycle(cache, 20);
      }
      expect(cache.allocate() != nullptr);
    }
    expect(widget::built == widget::destroyed + 1);
    hoard(heap, 64).free_all();
    heap.reap();
  });
  CHECK(result.output == "kmem: cache 'a name of more than thirty-one ' is destroyed with 1 live object\n");
}

}  // namespace
