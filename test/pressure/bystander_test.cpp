// One caller's trouble must not become another's. Each thread is a CPU, and the clock is simulated.
#include <latch>

#include "memory/computer.hpp"

namespace {

using namespace test;

template <class Work>
std::jthread on_cpu(unsigned cpu, Work work) {
  return std::jthread([=] {
    computer::this_cpu = cpu;
    work();
  });
}

void await(const std::function<bool()>& condition) {
  while (!condition()) std::this_thread::sleep_for(std::chrono::microseconds(50));
}

/// A place where a thread stays until it is let go.
struct gate {
  std::atomic<bool> is_reached = false, is_open = false;

  void stay() {
    is_reached = true;
    await([&] { return is_open.load(); });
  }
  void await_arrival() const {
    await([&] { return is_reached.load(); });
  }
};

/// Runs just after the thread's next locks are taken, as an interrupt could.
thread_local std::function<void()> on_lock;

struct interruptible_lock {
  std::atomic<bool> held;

  bool try_lock() noexcept {
    if (held.exchange(true)) return false;
    if (on_lock) on_lock();
    return true;
  }
  void lock() noexcept {
    while (!try_lock()) computer::relax();
  }
  void unlock() noexcept { held = false; }
};

struct pinning : computer {
  using lock = interruptible_lock;
  static constexpr unsigned max_spins = 8;
};

/// Its two zones are fixed, unless `grow` is given something to do.
struct desktop : masking_computer {
  using lock = interruptible_lock;
  static constexpr unsigned max_cpus = 320;
  static constexpr kmem::zone zones[] = {{}, {.kind = kmem::zone_kind::dma}};
  static inline std::function<kmem::block(const kmem::growth&)> on_grow;
  static inline std::function<void()> on_discard;

  static kmem::block grow(const kmem::growth& g) noexcept { return on_grow ? on_grow(g) : kmem::block{}; }
  static size_t capacity(unsigned) noexcept { return on_grow ? 64 * MiB : 0; }
  static bool discard(void*, size_t) noexcept { return insist_sleepable("discard"), on_discard(), false; }
  static void wake_reaper() noexcept { insist_unpinned("wake_reaper"); }
};

constexpr auto& heap = heap_on<desktop>;

struct fixture : powered_on<desktop> {
  fixture() { desktop::on_grow = nullptr; }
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

TEST_CASE_FIXTURE(fixture, "a sleeper that lacks a long run fails no other request") {
  give(32 * MiB);
  hoard posts(heap, 4 * MiB);
  for (void*& p : posts.blocks) REQUIRE(heap.resize(p, 2 * MiB));
  const auto sleeper = on_cpu(1, [] { heap.deallocate(heap.allocate(12 * MiB), 12 * MiB); });
  for (size_t round = 0; round < 200; ++round) {
    await([] { return computer::settled() == 1; });
    const size_t size = size_t{256} << round % 12, count = std::min<size_t>(4 * MiB / size, 100);
    CHECK(hoard(heap, size, no_sleep, count).blocks.size() == count);
    computer::pass(round * millisecond / 4);
  }
  for (; !posts.blocks.empty(); posts.blocks.pop_back()) heap.deallocate_any(posts.blocks.back());
}

TEST_CASE_FIXTURE(fixture, "a sleeper in the DMA zone leaves other callers their fast path") {
  give(16 * MiB);
  give(4 * MiB, 1);
  kmem::object_cache<plain<200>, heap> cache("plain");
  const auto take_low = [] { return heap.allocate({3 * MiB}, {}, {.zone = 1}).data; };
  void* low = take_low();
  const auto sleeper = on_cpu(1, take_low);
  for (int round = 0; round < 10; ++round) {
    await([] { return computer::settled() == 1; });
    for (int i = 0; i < 20; ++i) {
      if (i == 10) computer::maskings = 0;
      heap.deallocate(heap.allocate(20 * KiB), 20 * KiB);
      cache.deallocate(cache.allocate());
    }
    CHECK(computer::maskings == 0);
    computer::pass(second);
  }
  heap.deallocate_any(low);
}

TEST_CASE_FIXTURE(fixture, "a large sleeper is not starved by a stream of small requests, in any zone") {
  for (const unsigned zone : {0U, 1U}) {
    for (const size_t size : {4 * KiB, 96 * KiB}) {
      const fixture anew;
      give(4 * MiB, zone);
      std::vector<void*> stream(2 * MiB / size);
      const auto replace = [&](void*& p) {
        heap.deallocate_any(p);
        p = heap.allocate({size}, no_sleep, {.zone = zone}).data;
      };
      std::ranges::for_each(stream, replace);
      std::atomic<bool> is_served = false;
      const auto sleeper = on_cpu(1, [&] { is_served = bool{heap.allocate({3 * MiB}, {}, {.zone = zone})}; });
      for (size_t round = 0; round < 400 && !is_served; ++round) {
        await([&] { return is_served || computer::settled() == 1; });
        for (size_t i = round % 4; i < stream.size(); i += 4) replace(stream[i]);
        await([&] { return is_served || computer::settled() == 1; });
        computer::pass(millisecond);
      }
      CHECK_MESSAGE(is_served.load(), "zone ", zone, ", size ", size);
      for (void* p : stream) heap.deallocate_any(p);
    }
  }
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

TEST_CASE_FIXTURE(fixture, "memory that is being discarded does not fail another CPU's requests") {
  const arena memory(16 * MiB);
  desktop::on_grow = [&, left = memory.size()](const kmem::growth&) mutable {
    return left != 0 ? kmem::block{memory.data(), std::exchange(left, 0), true} : kmem::block{};
  };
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
