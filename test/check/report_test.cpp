// Leak reports, fault injection and statistics.
#include <doctest/doctest.h>

#include <kmem/hosted.hpp>
#include <ranges>

#include "common/blocks.hpp"
#include "common/child.hpp"

namespace {

using namespace test;

constinit kmem::heap<board<>, kmem::checked_options> heap;
constinit kmem::heap<board<>> plain_heap;

using fallible = kmem::allocator<kmem::no_sleep, kmem::uninitialized, kmem::double_word, kmem::slab_source<heap>>;

const char sites[100] = {};

void* allocate_at(size_t site, size_t size) {
  return heap.allocate(size, {.up_to = kmem::effort::flush, .may_fail = true, .from = {"allocate", sites + site}});
}

struct lines : std::string {
  auto sink() {
    return [this](const char* line) { append(line).push_back('\n'); };
  }
  bool has(const char* part) const { return find(part) != npos; }
};

TEST_CASE("leaks are grouped by site and cache, largest first") {
  const fresh<heap> memory(16 * MiB);
  CHECK(allocate_at(0, 999) != nullptr);
  const kmem::leak_mark start = kmem::mark_leaks(heap);
  kmem::object_cache<std::array<char, 5000>, heap> cache("buffers");
  auto* object = cache.allocate();
  for (size_t site = 1; site <= 50; ++site) {
    for (int i = 0; i < 3; ++i) allocate_at(site * 37 % 51, site);
    heap.deallocate(allocate_at(site, 2000), 2000);
  }
  allocate_at(99, 2 * MiB);

  const auto report = kmem::find_leaks<4>(heap, start);
  CHECK(report.groups == 52);
  CHECK(report.blocks == 152);
  CHECK(report.bytes == 2 * MiB + 5000 + 3 * 50 * 51 / 2);
  CHECK(report.largest[0].site == sites + 99);
  CHECK(std::string(report.largest[1].cache) == "buffers");
  CHECK(report.largest[2].site == sites + 50 * 37 % 51);
  CHECK(report.largest[2].blocks == 3);
  CHECK(report.largest[3].bytes == 3 * 49);
  CHECK(kmem::find_leaks(heap).bytes == report.bytes + 999);

  lines text;
  kmem::print_leaks(heap, report, text.sink());
  CHECK(text.has("5000 bytes in 1 block of cache 'buffers' allocated at 0x"));
  CHECK(text.has("and 48 smaller groups"));
  cache.deallocate(object);
}

#if defined(__x86_64__)
TEST_CASE("addr2line turns a hosted site into the caller's line") {
  constexpr auto& hosted = kmem::hosted::checked_heap;
  kmem::allocator<kmem::may_sleep, kmem::zeroed, kmem::double_word, kmem::slab_source<hosted>> blocks;
  const kmem::leak_mark start = kmem::mark_leaks(hosted);
  const auto [p, line] = std::pair(blocks.allocate(40), __LINE__);
  lines text;
  kmem::print_leaks(hosted, kmem::find_leaks(hosted, start), text.sink());
  blocks.deallocate(p, 40);
  const size_t file = text.find(" at ") + 4, plus = text.rfind('+');
  const std::string program = text.substr(file, plus - file), offset = text.substr(plus + 1, text.size() - plus - 2);
  const outcome found =
      in_child([&] { execlp("addr2line", "addr2line", "-e", program.c_str(), offset.c_str(), nullptr); });
  CHECK_MESSAGE(found.says("report_test.cpp:" + std::to_string(line)), found.output);
}
#endif

std::string outcomes(int count) {
  std::string result;
  for (int i = 0; i < count; ++i) {
    heap.deallocate(heap.allocate(8), 8);  // may not fail, so it does not count
    void* p = allocate_at(static_cast<size_t>(i % 4), 8);
    result += p != nullptr ? '.' : 'x';
    heap.deallocate_any(p);
  }
  return result;
}

TEST_CASE("faults are injected by number, by share and by site") {
  const fresh<heap> memory(4 * MiB);
  heap.faults().fail_nth(3);
  CHECK(outcomes(6) == "..x...");
  CHECK(heap.faults().injected() == 1);
  CHECK(heap.faults().last_site() == sites + 2);

  heap.faults().clear();
  heap.faults().fail_site(sites + 1);
  CHECK(outcomes(8) == ".x...x..");

  const auto quarter = [](uint32_t seed) {
    heap.faults().clear();
    heap.faults().fail_share(1, 4, seed);
    return outcomes(2000);
  };
  const std::string first = quarter(1);
  CHECK(std::ranges::count(first, 'x') == doctest::Approx(500).epsilon(0.15));
  CHECK(quarter(1) == first);
  CHECK(quarter(2) != first);
  heap.faults().clear();
  CHECK(outcomes(3) == "...");
}

TEST_CASE("failing each allocation in turn finds the error path that leaks") {
  const fresh<heap> memory(4 * MiB);
  const auto sweep_with = [](bool careless) {
    return kmem::fail_each_allocation(heap, [=] {
      void* first = fallible{}.allocate(10);
      void* second = first != nullptr ? fallible{}.allocate(20) : nullptr;
      void* third = second != nullptr ? fallible{}.allocate(30) : nullptr;
      heap.deallocate_any(first);
      if (third != nullptr || !careless) heap.deallocate_any(second);
      heap.deallocate_any(third);
    });
  };
  const kmem::fault_sweep bad = sweep_with(true);
  CHECK(bad.leaked());
  CHECK(bad.failed_request == 3);
  CHECK(bad.leaks.bytes == 20);
  CHECK(bad.failed_site != bad.leaks.largest[0].site);
  const kmem::fault_sweep good = sweep_with(false);
  CHECK_FALSE(good.leaked());
  CHECK(good.runs == 4);
}

TEST_CASE("statistics account for every block and page") {
  const fresh<plain_heap> memory(16 * MiB);
  kmem::object_cache<std::array<char, 200>, plain_heap> cache("inodes");
  auto* kept = cache.allocate();
  cache.deallocate(cache.allocate());
  hoard small(plain_heap, 60, no_sleep, 100), large(plain_heap, 2 * MiB);
  for (int i = 0; i < 30; ++i) small.free_one();
  large.free_one();

  const auto snapshot = kmem::statistics_of(plain_heap);
  const auto row = [&](std::string_view name) {
    const auto found = std::ranges::find_if(snapshot, [&](const auto& r) { return r.name == name; });
    REQUIRE(found != snapshot.end());
    return *found;
  };
  CHECK(row("alloc_64").in_use == 70);
  CHECK(row("alloc_64").cached + row("alloc_64").free >= 30);
  CHECK(row("inodes").in_use == 1);
  CHECK(row("inodes").cached == 1);
  CHECK(row("large").in_use == large.blocks.size());
  CHECK(row("large").failures == 1);
  CHECK(snapshot.failures == 1);
  size_t sum = snapshot.metadata;
  for (const kmem::pool_statistics& r : snapshot) sum += r.held;
  CHECK(sum == snapshot.held);
  CHECK(snapshot.peak > snapshot.held + MiB);
  CHECK(kmem::statistics_of<1>(plain_heap).pool_count == snapshot.pool_count);

  lines text;
  kmem::print_statistics(plain_heap, text.sink());
  CHECK(text.has("\nalloc_64                           0       64        70"));
  CHECK(text.has("\ninodes "));
  CHECK(text.has("\ntotal "));
  cache.deallocate(kept);
}

}  // namespace
