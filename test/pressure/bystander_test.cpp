// One caller's trouble must not become another's.
#include <deque>
#include <latch>

#include "common/child.hpp"
#include "pressure/desktop.hpp"

namespace {

using namespace test;
using namespace office;

struct pinning : computer {
  using lock = interruptible_lock;
  static constexpr unsigned max_spins = 8;
};

void use_every_layer(auto& from, auto& cache) {
  for (const size_t size : {size_t{64}, 3 * KiB, 20 * KiB, 100 * KiB, 2 * MiB}) {
    hoard some(from, size, no_sleep, std::min<size_t>(2 * MiB / size, 40));
  }
  put_back(cache, take(cache, 40));
  from.flush_cpu();
}

TEST_CASE("on a port that only pins, calls return while another CPU is stalled under any of its locks") {
  const powered_on<pinning> on;
  on.give(32 * MiB);
  auto& own = heap_on<pinning>;
  {
    kmem::object_cache<counted<200>, heap_on<pinning>> cache("counted");
    size_t stalls = 0, served = 0;
    computer::this_cpu = 1;
    on_lock = [&] {
      if (++stalls % 3 != 0) return;
      on_cpu(2, [&] {
        use_every_layer(own, cache);
        served += hoard(own, 64, no_sleep, 1).blocks.size();
      });
    };
    use_every_layer(own, cache);
    on_lock = nullptr;
    CHECK(stalls > 100);
    CHECK(served == stalls / 3);
  }
  CHECK(own.release_all());
}

TEST_CASE_FIXTURE(fixture, "a port that pins and masks holds every lock masked, and only pins on the fast path") {
  give(32 * MiB);
  kmem::object_cache<counted<200>, heap> cache("counted");
  size_t locks = 0, masked = 0;
  on_lock = [&] { ++locks, masked += computer::masks != 0 ? 1 : 0; };
  use_every_layer(heap, cache);
  heap.reap();
  tick();
  on_lock = nullptr;
  CHECK(locks > 100);
  CHECK(masked == locks);
  heap.deallocate(heap.allocate(64), 64);
  computer::maskings = 0;
  heap.deallocate(heap.allocate(64), 64);
  CHECK(computer::maskings == 0);
}

struct slow_to_end {
  static inline gate* place;
  char bytes[200];
  ~slow_to_end() { place->stay(); }
};

TEST_CASE_FIXTURE(fixture, "another thread's reclaimer or destructor delays no request beyond its bound") {
  for (const bool in_destructor : {false, true}) {
    const fixture anew;
    give(8 * MiB);
    gate place;
    slow_to_end::place = &place;
    kmem::object_cache<slow_to_end, heap> slow("slow");
    kmem::object_cache<counted<200>, heap> cache("counted");
    kmem::reclaimer callback([](void* g) { static_cast<gate*>(g)->stay(); }, &place);
    heap.add_reclaimer(callback);
    if (in_destructor) put_back(slow, take(slow, 3));
    const hoard ballast(heap, 5 * MiB);
    auto reaping = on_cpu(1, [&] { in_destructor ? slow.reap() : heap.reap(); });
    place.await_arrival();
    if (in_destructor) heap.remove_reclaimer(callback);
    const long before = destructed;
    put_back(cache, take(cache, 4));
    CHECK(destructed == before);
    const auto time_to_fail = [](const kmem::request& terms) {
      const uint64_t start = computer::now();
      CHECK(heap.allocate(4 * MiB, terms) == nullptr);
      return computer::now() - start;
    };
    CHECK(time_to_fail({.may_fail = true, .timeout_ms = 70}) == 70 * millisecond);
    CHECK(time_to_fail({.up_to = kmem::effort::reclaim, .may_fail = true, .persistent = true}) < second);
    place.is_open = true;
    reaping.join();
    if (!in_destructor) heap.remove_reclaimer(callback);
  }
}

TEST_CASE_FIXTURE(fixture, "a destructor may sleep for memory under either kind of reap") {
  struct hungry {
    ~hungry() { heap.deallocate(heap.allocate(4 * MiB), 4 * MiB); }
  };
  give(8 * MiB);
  kmem::object_cache<hungry, heap> cache("hungry");
  for (const bool whole_heap : {false, true}) {
    put_back(cache, take(cache, 3));
    hoard ballast(heap, 5 * MiB);
    auto reaping = on_cpu(1, [&] { whole_heap ? heap.reap() : cache.reap(); });
    await([] { return computer::settled() == 1; });
    ballast.free_all();
    reaping.join();
    CHECK(heap.release_all());
  }
}

TEST_CASE_FIXTURE(fixture, "a callback that is for the reaper runs there, for any request that it suits") {
  for (const bool allow_io : {true, false}) {
    CAPTURE(allow_io);
    const fixture anew;
    give(16 * MiB);
    hoard spare(heap, 10 * MiB);
    kmem::reclaimer callback(
        [](void* all) {
          CHECK(computer::this_cpu == 0);
          static_cast<decltype(spare)*>(all)->free_all();
        },
        &spare, {}, kmem::reclaim_on::reaper);
    heap.add_reclaimer(callback);
    std::atomic<bool> is_served = false;
    auto sleeper = on_cpu(1, [&] { is_served = heap.allocate(8 * MiB, {.allow_io = allow_io}) != nullptr; });
    for (int round = 0; round < 5; ++round, tick()) await([&] { return is_served || computer::settled() == 1; });
    CHECK(is_served.load());
    heap.remove_reclaimer(callback);
    spare.free_all();
  }
}

TEST_CASE_FIXTURE(fixture, "a second reaper runs the callbacks behind one that waits for the sleeper's mutex") {
  give(16 * MiB);
  hoard spare(heap, 10 * MiB);
  gate driver;
  kmem::reclaimer stuck([](void* g) { static_cast<gate*>(g)->stay(); }, &driver, {}, kmem::reclaim_on::reaper);
  kmem::reclaimer generous([](void* all) { static_cast<decltype(spare)*>(all)->free_all(); }, &spare, {},
                           kmem::reclaim_on::reaper);
  heap.add_reclaimer(stuck);
  heap.add_reclaimer(generous);
  std::atomic<bool> is_served = false;
  auto sleeper = on_cpu(1, [&] { is_served = heap.allocate(8 * MiB) != nullptr; });
  await([] { return computer::settled() == 1; });
  auto first = on_cpu(2, [] { heap.maintain(); });
  driver.await_arrival();
  for (int round = 0; round < 5; ++round, tick()) await([&] { return is_served || computer::settled() == 1; });
  CHECK(is_served.load());
  driver.is_open = true;
  first.join();
  heap.remove_reclaimer(stuck);
  heap.remove_reclaimer(generous);
}

TEST_CASE_FIXTURE(fixture, "a request keeps its timeout though many destructors and callbacks are left to run") {
  struct slow {
    char bytes[200];
    ~slow() { computer::pass(millisecond); }
  };
  give(8 * MiB);
  kmem::object_cache<slow, heap> cache("slow");
  const hoard ballast(heap, 5 * MiB);
  std::deque<kmem::reclaimer> callbacks;
  const auto dawdle = [](void*) { computer::pass(millisecond); };
  while (callbacks.size() < 100) heap.add_reclaimer(callbacks.emplace_back(dawdle, nullptr));
  for (const size_t objects : {0U, 1000U}) {
    const auto all = take(cache, objects);
    in_interrupt([&] { put_back(cache, all); });
    const uint64_t start = computer::now();
    CHECK(heap.allocate(4 * MiB, {.may_fail = true, .timeout_ms = 10}) == nullptr);
    CHECK(computer::now() - start == 10 * millisecond);
  }
  for (kmem::reclaimer& each : callbacks) heap.remove_reclaimer(each);
}

TEST_CASE_FIXTURE(fixture, "a constructor that runs for a move may need a reclaimer that reaps its own cache") {
  static void* spare = nullptr;
  struct lifecycle {
    static bool construct(void*, const kmem::request&) noexcept {
      if (spare != nullptr) heap.deallocate(heap.allocate(4 * MiB), 4 * MiB);
      return true;
    }
    static void destruct(plain<200>*) noexcept {}
    static kmem::move_result move(plain<200>*, plain<200>*) noexcept { return kmem::move_result::never; }
  };
  using movers = kmem::object_cache<plain<200>, heap, lifecycle>;
  give(8 * MiB);
  movers cache("movers");
  auto objects = take(cache, 2000);
  shuffle(objects);
  for (; objects.size() > 200; objects.pop_back()) cache.deallocate(objects.back());
  kmem::reclaimer callback(
      [](void* own) {
        static_cast<movers*>(own)->reap();
        heap.reap();
        heap.deallocate_any(std::exchange(spare, nullptr));
      },
      &cache);
  heap.add_reclaimer(callback);
  spare = heap.allocate(5 * MiB);
  cache.reap();
  CHECK(spare == nullptr);
  heap.remove_reclaimer(callback);
  put_back(cache, objects);
}

TEST_CASE_FIXTURE(fixture, "a second free of a queued object is a panic") {
  give(8 * MiB);
  kmem::object_cache<counted<200>, heap> cache("counted");
  const auto objects = take(cache, 20000);
  in_interrupt([&] {
    for (size_t i = 1; i < objects.size(); i += 2) cache.deallocate(objects[i]);
  });
  check_panics([&] { cache.deallocate(objects.back()); }, {"double free"});
  for (size_t i = 0; i < objects.size(); i += 2) cache.deallocate(objects[i]);
}

TEST_CASE_FIXTURE(fixture, "pages in use in one zone leave another its room") {
  give(16 * MiB);
  give(16 * MiB, 1);
  const size_t before = heap.available();
  REQUIRE(heap.allocate({15 * MiB}, no_sleep, {.zone = 1}));
  CHECK(heap.available() == before);
  hoard front(heap, 8 * MiB, no_sleep, 1);
  heap.deallocate(heap.allocate(64), 64);  // its slab stays in the middle until the cache is flushed
  front.free_all();
  CHECK(heap.allocate(12 * MiB, no_sleep) != nullptr);
}

void grow_once_into(const arena& memory) {
  desktop::on_grow = [&memory, left = memory.size()](const kmem::growth&) mutable {
    return left != 0 ? kmem::block{memory.data(), std::exchange(left, 0), true} : kmem::block{};
  };
}

TEST_CASE_FIXTURE(fixture, "the reaper stops discarding when that is in a request's way") {
  const arena memory(16 * MiB);
  grow_once_into(memory);
  REQUIRE(hoard(heap, 15 * MiB + MiB / 2).blocks.size() == 1);
  size_t slices = 0;
  desktop::on_discard = [&] {
    ++slices;
    on_cpu(1, [] { CHECK(heap.allocate(15 * MiB + MiB / 2, no_sleep) == nullptr); });
  };
  for (int ticks = 0; ticks < 10 && slices == 0; ++ticks) tick();
  REQUIRE(slices == 1);
  CHECK(heap.allocate(15 * MiB + MiB / 2, no_sleep) != nullptr);
}

TEST_CASE_FIXTURE(fixture, "a discard that has stalled is waited for once, and the next one anew") {
  const arena memory(16 * MiB);
  grow_once_into(memory);
  REQUIRE(hoard(heap, 15 * MiB + MiB / 2).blocks.size() == 1);
  const auto turns_of_a_failure = [] {
    desktop::turns_waited = 0;
    in_interrupt([] { CHECK(heap.allocate(15 * MiB + MiB / 2, no_sleep) == nullptr); });
    return desktop::turns_waited;
  };
  size_t slices = 0;
  desktop::on_discard = [&] {
    if (++slices > 2) return;
    CHECK(turns_of_a_failure() != 0);
    CHECK(turns_of_a_failure() == 0);
  };
  heap.reap();
  CHECK(slices > 2);
}

TEST_CASE_FIXTURE(fixture, "memory that is being discarded does not fail another CPU's requests") {
  const arena memory(16 * MiB);
  grow_once_into(memory);
  const size_t pages = hoard(heap, 4 * KiB).blocks.size();
  gate place;
  desktop::on_discard = [&] { place.stay(); };
  const auto reaping = on_cpu(1, [] { heap.reap(); });
  place.await_arrival();
  CHECK(hoard(heap, 14 * MiB, no_sleep, 1).blocks.size() == 1);
  CHECK(hoard(heap, 4 * KiB, no_sleep, pages * 9 / 10).blocks.size() == pages * 9 / 10);
  place.is_open = true;
}

TEST_CASE_FIXTURE(fixture, "the bound on nested growth holds with hundreds of threads in the hook") {
  constexpr unsigned threads = 150;
  static thread_local unsigned depth;
  std::atomic<unsigned> deepest = 0, arrived = 0;
  std::latch together(threads);
  desktop::on_grow = [&](const kmem::growth&) {
    static thread_local bool has_waited = false;
    if (!std::exchange(has_waited, true)) ++arrived, together.arrive_and_wait();
    if (++depth > deepest) deepest = depth;
    if (depth < 4) (void)heap.allocate(64, {.up_to = kmem::effort::at_hand, .may_fail = true});
    --depth;
    return kmem::block{};
  };
  {
    std::vector<std::jthread> all;
    all.reserve(threads);
    for (unsigned i = 1; i <= threads; ++i) all.push_back(on_cpu(i, [] { (void)heap.allocate(64, no_sleep); }));
  }
  CHECK(arrived == threads);
  CHECK(deepest == 2);
}

}  // namespace
