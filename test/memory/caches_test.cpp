// What the caches may hold, and how it is got back.
#include <deque>

#include "memory/computer.hpp"

namespace {

using namespace test;

constexpr auto& heap = heap_on<server>;
using fixture = powered_on<server>;
using plain_cache = kmem::object_cache<plain<328>, heap>;
using counted_cache = kmem::object_cache<counted<520>, heap>;

/// Leaves the CPU's cache full of blocks that pin a slab each.
void use_and_leave(unsigned cpu, size_t size, size_t bytes) {
  server::this_cpu = cpu;
  hoard all(heap, size, no_sleep, bytes / size);
  shuffle(all.blocks, cpu + 1);
}

size_t cached() { return kmem::statistics_of<1>(heap).cached; }

TEST_CASE_FIXTURE(fixture, "what is cached does not grow with the number of idle CPUs or caches") {
  give(256 * MiB);
  give(256 * MiB, 1);
  std::deque<plain_cache> plains;
  std::deque<counted_cache> counteds;
  const long before = constructed - destructed;
  for (unsigned cpu = 0; cpu < 48; ++cpu) {
    use_and_leave(cpu, size_t{700} << cpu % 10, 4 * MiB);
    plain_cache& one = plains.emplace_back("plain");
    counted_cache& other = counteds.emplace_back("counted");
    put_back(one, take(one, 1500));
    put_back(other, take(other, 1500));
  }
  CHECK(cached() < 16 * MiB);
  CHECK((constructed - destructed - before) * 520 < 8 * long{MiB});
  for (int i = 0; i < 6; ++i) tick();
  CHECK(heap.held() == 0);
  CHECK(constructed - destructed == before);
}

TEST_CASE_FIXTURE(fixture, "a request in an interrupt takes what idle CPUs, depots and object caches hold") {
  for (const size_t size : {size_t{400}, 12 * KiB, 128 * KiB}) {
    CAPTURE(size);
    const fixture anew;
    give(8 * MiB);
    give(8 * MiB, 1);
    plain_cache cache("plain");
    for (unsigned cpu = 1; cpu < 12; ++cpu) {
      use_and_leave(cpu, size_t{200} << cpu % 8, 2 * MiB);
      put_back(cache, take(cache, 4000));
    }
    server::this_cpu = 0;
    in_interrupt([&] {
      server::fences = 0;
      const hoard lazy(heap, size, {.up_to = kmem::effort::at_hand, .may_fail = true});
      CHECK(server::fences == 0);
      CHECK(lazy.bytes() + hoard(heap, size).bytes() >= 16 * MiB * 9 / 10);
    });
  }
}

TEST_CASE_FIXTURE(fixture, "the pages that can be had are as many after a workload on all CPUs as before") {
  give(8 * MiB);
  const size_t before = hoard(heap, 4 * KiB).blocks.size();
  for (unsigned cpu = 0; cpu < 8; ++cpu) use_and_leave(cpu, size_t{96} << cpu, MiB);
  server::this_cpu = 0;
  CHECK(hoard(heap, 4 * KiB).blocks.size() == before);
}

TEST_CASE_FIXTURE(fixture, "a run of failing requests seldom interrupts the CPUs, whatever their sizes") {
  give(16 * MiB);
  const hoard ballast(heap, 4 * KiB, no_sleep, 2048);
  for (const size_t spread : {1U, 3U}) {
    CAPTURE(spread);
    server::fences = 0;
    for (size_t i = 0; i < 300; ++i) {
      use_and_leave(2, 64, KiB);
      server::this_cpu = 0;
      REQUIRE(heap.allocate((9 + i % spread) * MiB, no_sleep) == nullptr);
    }
    CHECK(server::fences < 30);
  }
}

TEST_CASE_FIXTURE(fixture, "earlier failures do not keep a request from what idle CPUs have cached since") {
  give(16 * MiB);
  server::this_cpu = 2;
  hoard all(heap, 500, no_sleep, 12 * MiB / 500);
  for (int i = 0; i < 20; ++i) {
    use_and_leave(2, 64, KiB);
    server::this_cpu = 0;
    REQUIRE(heap.allocate(8 * MiB, no_sleep) == nullptr);
  }
  server::this_cpu = 2;
  shuffle(all.blocks);
  all.free_all();
  server::this_cpu = 0;
  CHECK(heap.allocate(8 * MiB, no_sleep) != nullptr);
}

TEST_CASE_FIXTURE(fixture, "the reaper is woken before requests fail, and then runs the reclaimers") {
  give(16 * MiB);
  using ballast = hoard<kmem::heap<server>>;
  server::alarms = 0;
  ballast half(heap, 8 * KiB, no_sleep, 1024);
  CHECK(server::alarms == 0);
  while (server::alarms == 0) REQUIRE(half.blocks.emplace_back(heap.allocate(8 * KiB, no_sleep)) != nullptr);
  const hoard more(heap, 8 * KiB, no_sleep, 40);
  REQUIRE(more.blocks.size() == 40);
  kmem::reclaimer shrinker([](void* all) { static_cast<ballast*>(all)->free_all(); }, &half);
  heap.add_reclaimer(shrinker);
  heap.maintain();
  CHECK(heap.held() < MiB);
  heap.remove_reclaimer(shrinker);
}

TEST_CASE_FIXTURE(fixture, "a free in an interrupt runs no destructor, and the reaper is asked to") {
  give(16 * MiB);
  counted_cache cache("counted");
  const auto objects = take(cache, 8000);
  const long before = destructed;
  server::alarms = 0;
  in_interrupt([&] { put_back(cache, objects); });
  CHECK(destructed == before);
  CHECK(server::alarms != 0);
  heap.maintain();
  CHECK(destructed - before > 4000);
  cache.reap();
  CHECK(destructed - before == 8000);
}

TEST_CASE_FIXTURE(fixture, "the fast path comes back after a burst of frees in interrupts, with no reaper") {
  give(16 * MiB);
  counted_cache cache("counted");
  const auto objects = take(cache, 8000);
  in_interrupt([&] { put_back(cache, objects); });
  for (int i = 0; i < 5000; ++i) heap.deallocate(heap.allocate(100), 100);
  server::maskings = 0;
  for (int i = 0; i < 100; ++i) heap.deallocate(heap.allocate(100), 100);
  CHECK(server::maskings == 0);
}

TEST_CASE_FIXTURE(fixture, "reaping one cache leaves the others alone, and an emptied one interrupts no CPU") {
  give(32 * MiB);
  counted_cache reaped("reaped"), other("other");
  server::this_cpu = 2;
  put_back(other, take(other, 3));
  use_and_leave(2, 64, KiB);
  const size_t others = cached();
  put_back(reaped, take(reaped, 2));
  server::this_cpu = 0;
  const long before = destructed;
  reaped.reap();
  CHECK(destructed - before == 2);
  CHECK(cached() == others);
  server::fences = 0;
  reaped.reap();
  CHECK(server::fences == 0);
}

TEST_CASE_FIXTURE(fixture, "the last of thousands of caches costs what the first does") {
  give(64 * MiB);
  std::deque<plain_cache> caches;
  std::vector<size_t> to_create;
  for (int i = 0; i < 3000; ++i) {
    server::maskings = 0;
    caches.emplace_back("volume");
    to_create.push_back(server::maskings);
  }
  CHECK(to_create.back() == to_create.front());
  for (plain_cache* cache : {&caches.front(), &caches[1500], &caches.back()}) {
    cache->deallocate(cache->allocate());
    server::maskings = 0;
    for (int i = 0; i < 100; ++i) cache->deallocate(cache->allocate());
    CHECK(server::maskings == 0);
  }
  CHECK(kmem::statistics_of<1>(heap).pool_count == 3000);
}

TEST_CASE_FIXTURE(fixture, "the statistics account for every held byte") {
  for (const unsigned zone : {0U, 1U, 2U}) give(16 * MiB, zone);
  counted_cache cache("counted");
  std::minstd_rand random(1);
  std::vector<void*> blocks;
  std::vector<counted<520>*> objects;
  for (int round = 0; round < 20; ++round) {
    for (int i = 0; i < 300; ++i) {
      server::this_cpu = random() % 4;
      const kmem::layout shape{1 + random() % (size_t{64} << random() % 13), i % 50 == 0 ? 16 * KiB : 1};
      blocks.push_back((i % 9 == 0 ? heap.allocate(shape, {}, {.zone = 2}) : heap.allocate(shape, {})).data);
      objects.push_back(cache.allocate());
      if (i % 20 == 0) (void)heap.resize(blocks.back(), shape.size / 2 + random() % shape.size + 1);
    }
    shuffle(blocks);
    for (; blocks.size() > 100; blocks.pop_back()) heap.deallocate_any(blocks.back());
    for (; objects.size() > 70; objects.pop_back()) cache.deallocate(objects.back());
    size_t live = objects.size() * 520;
    for (void* p : blocks) live += heap.usable_size(p);
    const kmem::heap_statistics s = kmem::statistics_of<1>(heap);
    CHECK(s.live == live);
    CHECK(s.live + s.rounding + s.free_in_slabs + s.cached + s.metadata + s.descriptors == s.held);
  }
  put_back(cache, objects);
}

TEST_CASE_FIXTURE(fixture, "the survivors of a peak close up as they turn over") {
  for (const size_t round : {0U, 1U, 2U, 3U}) {
    const size_t batch = round % 2 == 0 ? 1 : 200;
    const bool has_reaper = round < 2;
    CAPTURE(batch);
    CAPTURE(has_reaper);
    const fixture anew;
    give(256 * MiB);
    // With no reaper nothing ages the caches, so the survivors must outweigh the budget's floor.
    const size_t peak = has_reaper ? 40000 : 160000;
    constexpr size_t sizes[] = {208, 512, 1280, 3072};
    std::vector<std::pair<void*, size_t>> blocks;
    blocks.reserve(peak);
    for (size_t i = 0; i < peak; ++i) blocks.emplace_back(heap.allocate(sizes[i % 4]), sizes[i % 4]);
    shuffle(blocks);
    for (; blocks.size() > peak / 10; blocks.pop_back()) heap.deallocate(blocks.back().first, blocks.back().second);
    size_t live = 0;
    for (const auto& each : blocks) live += each.second;
    REQUIRE(heap.held() > 5 * live);
    for (size_t first = 0; first < 5 * blocks.size(); first += batch) {
      if (has_reaper && first % 2000 == 0) tick();
      auto* begin = &blocks[first % blocks.size()];
      for (auto* b = begin; b != begin + batch; ++b) heap.deallocate(b->first, b->second);
      for (auto* b = begin; b != begin + batch; ++b) b->first = heap.allocate(b->second);
    }
    CHECK(heap.held() < live * 3 / 2);
  }
}

struct node {
  size_t index;
  char payload[376];
};

/// Knows its objects by a table, and gives one answer for all.
struct owner {
  static inline std::vector<node*> table;
  static inline kmem::move_result answer;
  static inline size_t asked;

  static bool construct(void* memory, const kmem::request&) noexcept { return ++constructed, new (memory) node{}; }
  static void destruct(node*) noexcept { ++destructed; }

  static kmem::move_result move(node* from, node* to) noexcept {
    ++asked;
    REQUIRE(table[from->index] == from);
    if (answer == kmem::move_result::moved) table[from->index] = &(*to = *from);
    if (answer == kmem::move_result::not_needed) table[from->index] = nullptr;
    return answer;
  }
};

TEST_CASE_FIXTURE(fixture, "a sparse cache is compacted as far as its owner's answers allow") {
  using enum kmem::move_result;
  for (const kmem::move_result answer : {moved, not_needed, later, unknown, never}) {
    CAPTURE(answer);
    const fixture anew;
    give(4 * MiB);
    give(16 * MiB, 1);
    kmem::object_cache<node, heap, owner> cache("nodes");
    const long before = constructed - destructed;
    auto& table = owner::table = take(cache, 20000);
    shuffle(table);
    for (; table.size() > 2000; table.pop_back()) cache.deallocate(table.back());
    for (size_t i = 0; i < table.size(); ++i) table[i]->index = i;
    owner::answer = answer;
    owner::asked = 0;
    tick();
    CHECK(owner::asked != 0);
    if (answer != moved && answer != not_needed) {
      CHECK(heap.held() > 5 * table.size() * sizeof(node));
      const size_t at_first = std::exchange(owner::asked, 0);
      tick();
      CHECK_MESSAGE((answer == never ? owner::asked < at_first / 4 : owner::asked > at_first / 2), owner::asked, " of ",
                    at_first);
      owner::answer = moved;
      for (size_t i = 0; answer == never && i < table.size(); ++i) cache.move_notify(table[i]);
    }
    heap.reap();
    CHECK(heap.held() <= table.size() * sizeof(node) * 12 / 10);
    for (size_t i = 0; i < table.size(); ++i)
      REQUIRE((table[i] == nullptr ? answer == not_needed : table[i]->index == i));
    std::erase(table, nullptr);
    CHECK(constructed - destructed - before == std::ssize(table));
    put_back(cache, table);
  }
}

}  // namespace
