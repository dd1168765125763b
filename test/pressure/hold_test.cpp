// A large sleeper must not starve, and must cost others only what it needs.
#include <deque>

#include "pressure/desktop.hpp"

namespace {

using namespace test;
using namespace office;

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

TEST_CASE_FIXTURE(fixture, "a sleeper that lacks room under the limit leaves others the holes of old slabs") {
  give(16 * MiB);
  heap.set_limit(8 * MiB);
  hoard lasting(heap, 256, no_sleep, 6 * MiB / 256);
  for (size_t i = 0; i < lasting.blocks.size(); ++i) {
    if (i % 16 != 0) heap.deallocate(std::exchange(lasting.blocks[i], nullptr), 256);
  }
  const auto sleeper = on_cpu(1, [] { heap.deallocate(heap.allocate(1900 * KiB), 1900 * KiB); });
  size_t rounds_in_a_hold = 0;
  for (size_t round = 0; round < 60; ++round) {
    await([] { return computer::settled() == 1; });
    rounds_in_a_hold += core_of(heap).supply.zone(0).is_held() ? 1U : 0U;
    CHECK(hoard(heap, 256, no_sleep, 2000).blocks.size() == 2000);
    (void)hoard(heap, 64 * KiB, no_sleep, 1);
    computer::pass(millisecond);
  }
  CHECK(rounds_in_a_hold != 0);
  lasting.free_all();
}

/// Lends only single pages, for as long as it `is_fragmented`.
struct lender : masking_computer {
  static constexpr bool small_loans = true;
  static inline std::atomic<bool> is_fragmented;
  static inline size_t bytes;

  static kmem::block grow(const kmem::growth& g) noexcept {
    const size_t size = (g.minimum + page_size - 1) / page_size * page_size;
    return is_fragmented && size > page_size ? kmem::block{} : kmem::block{std::aligned_alloc(page_size, size), size};
  }
  static void release(void* p, size_t) noexcept { std::free(p); }
  static size_t capacity(unsigned) noexcept { return bytes; }
};

TEST_CASE("a sleeper that a fragmented host refuses fails others briefly at most, and not at all on a large host") {
  for (const size_t bytes : {MiB, 256 * MiB}) {
    const powered_on<lender> on;
    auto& own = heap_on<lender>;
    lender::bytes = bytes;
    lender::is_fragmented = true;
    auto sleeper = on_cpu(1, [&] { own.deallocate(own.allocate(16 * KiB), 16 * KiB); });
    std::deque<void*> stream(32);
    size_t failures = 0;
    for (int round = 0; round < 1500; ++round) {
      await([] { return computer::settled() == 1; });
      own.deallocate(stream.front(), KiB);
      stream.pop_front();
      failures += stream.emplace_back(own.allocate(KiB, no_sleep)) == nullptr ? 1U : 0U;
      computer::pass(millisecond);
    }
    CHECK(failures <= (bytes == MiB ? 100 : 0));
    for (void* p : stream) own.deallocate(p, KiB);
    lender::is_fragmented = false;
    computer::pass(2 * second);
    sleeper.join();
    CHECK(own.release_all());
  }
}

/// Replaces a quarter of its objects each millisecond.
template <class Object>
struct object_stream {
  kmem::object_cache<Object, heap_on<desktop>> cache{"stream"};
  std::vector<Object*> objects = take(cache, 2 * MiB / sizeof(Object));

  ~object_stream() { put_back(cache, objects); }

  void run_until(const std::function<bool()>& is_over) {
    for (size_t round = 0; round < 400 && !is_over(); ++round) {
      for (size_t i = round % 4; i < objects.size(); i += 4) {
        await([&] { return is_over() || computer::settled() == 1; });
        cache.deallocate(objects[i]);
        objects[i] = cache.allocate(kmem::no_sleep{});
      }
      await([&] { return is_over() || computer::settled() == 1; });
      computer::pass(millisecond);
    }
  }
};

TEST_CASE_FIXTURE(fixture, "a large sleeper is not starved by a stream of objects that have a destructor") {
  give(4 * MiB);
  std::atomic<bool> is_served = false;
  std::jthread sleeper;
  object_stream<counted<32 * KiB>> stream;
  sleeper = on_cpu(1, [&] { is_served = heap.allocate(3 * MiB) != nullptr; });
  stream.run_until([&] { return is_served.load(); });
  CHECK(is_served.load());
}

TEST_CASE_FIXTURE(fixture, "a hold ends on time though its holder is stuck in a destructor") {
  static gate place;
  struct sticky {
    char bytes[32 * KiB];
    ~sticky() {
      if (core_of(heap).supply.zone(0).is_held()) place.stay();
    }
  };
  give(4 * MiB);
  std::jthread sleeper;
  {
    object_stream<sticky> stream;
    sleeper = on_cpu(1, [] { heap.deallocate(heap.allocate(3 * MiB), 3 * MiB); });
    stream.run_until([] { return place.is_reached.load(); });
    CHECK(place.is_reached.load());
    const hoard rest(heap, 32 * KiB);
    computer::pass(3 * second);
    CHECK(hoard(heap, 32 * KiB).bytes() > MiB / 2);
    place.is_open = true;
  }
}

}  // namespace
