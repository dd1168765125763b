// Where blocks lie: on which node, at what alignment, and whether they stay when their size changes.
#include "common/child.hpp"
#include "memory/computer.hpp"

namespace {

using namespace test;

constexpr auto& heap = heap_on<server>;

struct two_nodes : powered_on<server> {
  two_nodes() { give(16 * MiB), give(16 * MiB, 1); }
};

size_t count_in(unsigned zone, const auto& blocks) {
  return static_cast<size_t>(std::ranges::count_if(blocks, [&](const void* p) { return heap.zone_of(p) == zone; }));
}

TEST_CASE_FIXTURE(two_nodes, "blocks and objects are local, and go home when they are freed on another node") {
  kmem::object_cache<counted<200>, heap> cache("counted");
  for (const unsigned cpu : {1U, 2U, 3U, 0U}) {
    for (const size_t size : {size_t{48}, 3 * KiB, 20 * KiB, 200 * KiB, 2 * MiB}) {
      server::this_cpu = cpu;
      hoard blocks(heap, size, {}, std::min<size_t>(4 * MiB / size, 300));
      const auto objects = take(cache, 300);
      CHECK(count_in(cpu % 2, blocks.blocks) == blocks.blocks.size());
      CHECK(count_in(cpu % 2, objects) == 300);
      server::this_cpu = cpu ^ 1;
      heap.deallocate_any(blocks.blocks.back());
      blocks.blocks.pop_back();
      blocks.free_all();
      put_back(cache, objects);
      const hoard there(heap, size, {}, 2);
      const auto objects_there = take(cache, 300);
      CHECK(count_in(cpu % 2, there.blocks) + count_in(cpu % 2, objects_there) == 0);
      put_back(cache, objects_there);
    }
  }
  CHECK(heap.release_all());
}

TEST_CASE_FIXTURE(two_nodes, "a full node falls back to the other, and comes back to its own memory") {
  kmem::object_cache<counted<200>, heap> cache("counted");
  server::this_cpu = 1;
  hoard<kmem::heap<server>> local(heap, 64 * KiB, no_sleep, 0);
  while (void* p = heap.allocate({64 * KiB}, no_sleep, {.zone = 1}).data) local.blocks.push_back(p);
  const hoard remote(heap, KiB, {}, 4000);
  const auto objects = take(cache, 2000);
  CHECK(count_in(0, remote.blocks) > 3900);
  CHECK(count_in(0, objects) > 1500);
  CHECK(kmem::statistics_of<1>(heap).sleeps == 0);
  put_back(cache, objects);
  local.free_all();
  CHECK(count_in(1, hoard(heap, KiB, {}, 100).blocks) == 100);
  const auto again = take(cache, 100);
  CHECK(count_in(1, again) == 100);
  put_back(cache, again);
}

TEST_CASE_FIXTURE(two_nodes, "blocks that are aligned beyond a page are cached, on each node") {
  for (const kmem::layout shape : {kmem::layout{8 * KiB, 8 * KiB}, {16 * KiB, 32 * KiB}, {100, 64 * KiB}}) {
    for (const unsigned cpu : {0U, 1U}) {
      server::this_cpu = cpu;
      for (int i = 0; i < 20; ++i) {
        if (i == 10) server::maskings = 0;
        void* p = heap.allocate(shape, no_sleep).data;
        REQUIRE((p != nullptr && is_aligned(p, shape.alignment)));
        i % 2 == 0 ? heap.deallocate(p, shape) : heap.deallocate_any(p);
      }
      CHECK(server::maskings == 0);
    }
  }
}

TEST_CASE_FIXTURE(powered_on<server>, "taking on a region writes to few of its pages") {
  const arena memory(1024 * MiB);
  REQUIRE(heap.add_region(memory.data(), memory.size()));
  REQUIRE(heap.allocate(100) != nullptr);
  std::vector<unsigned char> pages(memory.size() / static_cast<size_t>(getpagesize()));
  REQUIRE(mincore(memory.data(), memory.size(), pages.data()) == 0);
  // Its descriptors alone are 16 MiB. This much allows for three huge pages.
  CHECK(static_cast<size_t>(std::ranges::count(pages, 1)) <= pages.size() * 6 / 1024);
}

TEST_CASE("work that grows with the heap is cut into more stretches with interrupts off, and not into longer ones") {
  const auto stretches = [](size_t scale) {
    const powered_on<server> on;
    on.give(scale * 2 * MiB);
    std::vector<size_t> counts;
    const auto count = [&](auto work) { server::maskings = 0, work(), counts.push_back(server::maskings); };
    hoard(heap, 64, {}, scale * 1000).free_all();
    count([] { heap.reap(); });
    auto cache = std::make_unique<kmem::object_cache<plain<3000>, heap_on<server>>>("abandoned");
    take(*cache, scale * 100);
    count([&] { cache.reset(); });
    while (heap.allocate({8 * KiB, 512 * KiB}, no_sleep)) continue;
    const kmem::placement unmet{.physical = {.alignment = 512 * KiB, .contiguous = true}};
    count([&] { CHECK(!heap.allocate({8 * KiB}, {.up_to = kmem::effort::at_hand, .may_fail = true}, unmet)); });
    return counts;
  };
  const std::vector<size_t> small = stretches(2), large = stretches(64);
  for (size_t i = 0; i < small.size(); ++i) CHECK_MESSAGE(large[i] > 2 * small[i], i);
}

template <class Zero, class Sleep = kmem::no_sleep, class Alignment = kmem::double_word>
using allocator = kmem::allocator<Sleep, Zero, Alignment, kmem::slab_source<heap_on<server>>>;

TEST_CASE_TEMPLATE("two buffers that grow in turn move few bytes, and give back their tails", A,
                   allocator<kmem::uninitialized, kmem::may_sleep, kmem::cache_line>, allocator<kmem::zeroed>,
                   allocator<kmem::scrubbed, kmem::panic_if_empty, kmem::page_aligned>) {
  const powered_on<server> on;
  on.give(64 * MiB);
  A a;
  constexpr size_t step = 6000, steps = 700;
  unsigned char* buffers[2] = {};
  size_t moved = 0;
  for (size_t size = 0; size < step * steps; size += step) {
    for (unsigned char*& p : buffers) {
      auto* grown = static_cast<unsigned char*>(a.reallocate(p, size, size + step));
      REQUIRE((grown != nullptr && is_aligned(grown, a.layout_for(size + step).alignment)));
      moved += grown != p ? size : 0;
      if (std::is_base_of_v<kmem::zeroed, decltype(a.zero)>) REQUIRE(holds_only(grown + size, step, 0));
      std::memset((p = grown) + size, 7, step);
    }
  }
  CHECK(moved <= 4 * (2 * step * steps));
  for (unsigned char* p : buffers) {
    CHECK(holds_only(p, step * steps, 7));
    const size_t before = heap.held();
    CHECK(a.reallocate(p, step * steps, 300 * KiB) == p);
    CHECK(before - heap.held() > 3 * MiB);
    if (std::is_same_v<decltype(a.zero), kmem::scrubbed>) CHECK(holds_only(p + MiB, 3 * MiB, 0));
    a.deallocate(p, 300 * KiB);
  }
  CHECK(heap.release_all());
}

TEST_CASE_FIXTURE(two_nodes, "a resize that fails leaves the block as it was") {
  allocator<kmem::scrubbed> a;
  void* p = std::memset(a.allocate(2 * MiB), 7, 2 * MiB);
  const size_t before = heap.held();
  heap.set_limit(6 * MiB);
  for (const size_t size : {7 * MiB, 40 * MiB, SIZE_MAX / 2, SIZE_MAX - 100, SIZE_MAX}) {
    CHECK(!heap.resize(p, size));
    CHECK(a.reallocate(p, 2 * MiB, size) == nullptr);
  }
  CHECK(heap.held() <= before);
  CHECK(heap.usable_size(p) == 2 * MiB);
  CHECK(holds_only(p, 2 * MiB, 7));
  CHECK(heap.resize(p, 5 * MiB));
}

TEST_CASE_FIXTURE(two_nodes, "a bad free that reaches a slab or a run panics on a heap with no checks") {
  const auto panics = [](const std::function<void()>& code, int line = __builtin_LINE()) {
    CAPTURE(line);
    check_panics([&] { code(), heap.reap(); }, {"free of"});
  };
  for (const size_t size : {size_t{64}, 20 * KiB, 200 * KiB, 2 * MiB}) {
    CAPTURE(size);
    const hoard live(heap, size, {}, 3);
    char* p = static_cast<char*>(live.blocks[1]);
    static char foreign[64];
    panics([&] { heap.deallocate(p, size), heap.deallocate(p, size); });
    panics([&] { heap.deallocate_any(p), heap.reap(), heap.deallocate_any(p); });
    panics([&] { heap.deallocate(p + 16, size); });
    panics([&] { heap.deallocate_any(p + size / 2); });
    // With nodes, a small block is freed by its address alone.
    if (size != 64) panics([&] { heap.deallocate(p, size * 2); });
    panics([&] { heap.deallocate(foreign, size); });
  }
  kmem::object_cache<counted<200>, heap> cache("counted"), other("other");
  const auto objects = take(cache, 20000);
  panics([&] { cache.deallocate(objects[0]), cache.deallocate(objects[0]); });
  panics([&] { other.deallocate(objects[0]); });
  panics([&] {
    const auto others = take(other, 20000);
    put_back(other, others);  // so that it has no room, and the object goes straight to its slab
    other.deallocate(objects[0]);
  });
  put_back(cache, objects);
}

TEST_CASE("a reap of a checked heap finds a write after free in a slab that is still in use") {
  static constinit kmem::heap<board<>, kmem::checked_options> checked;
  for (const size_t size : {size_t{40}, 10 * KiB}) {
    check_panics(
        [&] {
          const fresh<checked> memory(8 * MiB);
          const hoard live(checked, size, {}, 100);
          checked.deallocate(live.blocks[90], size);
          checked.reap();
          static_cast<char*>(live.blocks[90])[size - 1] = 1;
          checked.reap();
          _exit(0);
        },
        {"after free"});
  }
}

}  // namespace
