#include <doctest/doctest.h>

#include <cstring>
#include <random>
#include <string>

#include "common/child.hpp"
#include "pressure/machine.hpp"

namespace {

using namespace test;

struct logging_board : board<> {
  static inline std::string logged;
  static inline kmem::context where = kmem::context::thread;
  static void log(const char* line) noexcept { logged = line; }
  static kmem::context context() noexcept { return where; }
};

constinit kmem::heap<logging_board, kmem::small_options> small;

struct masking_machine : machine {
  static int disable_interrupts() noexcept { return 0; }
  static void restore_interrupts(int) noexcept {}
};

constinit kmem::heap<masking_machine, kmem::small_options> shared;

static_assert(sizeof small <= 3 * KiB && sizeof shared <= 3 * KiB);

struct live_block {
  unsigned char* data;
  size_t size;
};

TEST_CASE("requests of 8 to 512 bytes fill 70% of 64 KiB, state included, however long they have turned over") {
  const fresh<small> memory(64 * KiB - sizeof small);
  std::mt19937 random(1);
  std::vector<live_block> live;
  size_t bytes = 0, least_at_failure = SIZE_MAX;
  const auto free_one = [&] {
    std::swap(live[random() % live.size()], live.back());
    const auto [data, size] = live.back();
    REQUIRE(holds_only(data, size, static_cast<unsigned char>(size)));
    small.deallocate(data, size);
    bytes -= size;
    live.pop_back();
  };
  for (int failures = 0; failures != 2000;) {
    const size_t size = 8 + random() % 505;
    auto* p = static_cast<unsigned char*>(small.allocate(size, no_sleep));
    if (p == nullptr) {
      ++failures;
      least_at_failure = std::min(least_at_failure, bytes);
      for (size_t left = 1 + random() % 50; left != 0; --left) free_one();
      continue;
    }
    REQUIRE(is_aligned(p, std::max<size_t>(16, size & (0 - size))));
    std::memset(p, static_cast<unsigned char>(size), size);
    live.push_back({p, size});
    bytes += size;
  }
  const size_t percent = 100 * least_at_failure / (64 * KiB);
  MESSAGE(percent, "% at worst");
  CHECK(least_at_failure >= 64 * KiB / 10 * 7);
  while (!live.empty()) free_one();
  CHECK(small.release_all());
  CHECK(small.allocate(small.available() - 16, no_sleep) != nullptr);
  CHECK(board<>::masked == 0);
}

TEST_CASE("a small heap writes nothing outside a region, and says when one is too small") {
  const arena memory(8 * KiB);
  for (size_t bytes = 1; bytes < 2000; bytes += 7) {
    std::construct_at(&small);
    std::memset(memory.data(), 0x5a, memory.size());
    char* base = memory.data() + 100 + bytes % 16;
    logging_board::logged.clear();
    const bool taken = small.add_region(base, bytes);
    const hoard all(small, 16, {.up_to = kmem::effort::flush, .may_fail = true, .emergency = true});
    for (void* p : all.blocks) std::memset(p, 0, 16);
    REQUIRE(taken == !all.blocks.empty());
    REQUIRE(taken == (logging_board::logged.find("too small") == std::string::npos));
    REQUIRE(holds_only(memory.data(), 100, 0x5a));
    REQUIRE(holds_only(base + bytes, 1000, 0x5a));
    if (taken) REQUIRE_FALSE(small.add_region(base + bytes - 1, 1000));
  }
}

TEST_CASE("a small heap names a bad free and an impossible request") {
  const fresh<small> memory(16 * KiB);
  auto* p = static_cast<char*>(small.allocate(100));
  check_panics([&] { small.deallocate(p + 16, 84); }, {"no block starts here"});
  check_panics([&] { small.deallocate(&p, 100); }, {"no block starts here"});
  check_panics([&] { small.deallocate(p, 200); }, {"wrong size", "112 bytes"});
  small.deallocate(p, 100);
  check_panics([&] { small.deallocate(p, 100); }, {"double free"});
  check_panics([] { (void)small.allocate(16 * KiB); }, {"can never be met"});
  CHECK(small.allocate(SIZE_MAX, no_sleep) == nullptr);
}

TEST_CASE("a small heap resizes, places, and keeps to its limit and its emergency pool") {
  const fresh<small> memory(64 * KiB);
  kmem::allocator<kmem::no_sleep, kmem::zeroed, kmem::double_word, kmem::slab_source<small>> zeroes;
  void* p = zeroes.allocate(100);
  CHECK(zeroes.reallocate(p, 100, 5008) == p);
  CHECK(holds_only(p, 5008, 0));
  CHECK(small.resize(p, 10));
  CHECK(small.held() == 16);
  const kmem::block placed = small.allocate({300}, no_sleep, {.physical = {.alignment = 256, .boundary = 512}});
  CHECK(is_aligned(placed.data, 512));
  small.set_limit(32 * KiB);
  const hoard ordinary(small, 16),
      emergency(small, 16, {.up_to = kmem::effort::flush, .may_fail = true, .emergency = true});
  CHECK(emergency.bytes() == 32 * KiB / 64);
  CHECK(kmem::statistics_of<1>(small).live == 32 * KiB);
}

TEST_CASE("a small heap's objects stay constructed, and no free destructs one") {
  const fresh<small> memory(16 * KiB);
  const auto token = std::make_shared<int>();
  kmem::object_cache<std::shared_ptr<int>, small> cache("tokens"), other("others");
  auto* p = cache.allocate();
  *p = token;
  cache.deallocate(p);
  check_panics([&] { cache.deallocate(p); }, {"no live object of cache 'tokens'"});
  CHECK(cache.allocate() == p);
  check_panics([&] { other.deallocate(p); }, {"no live object of cache 'others'"});
  small.deallocate_any(p);
  const hoard all(small, 16);
  CHECK(token.use_count() == 2);
  small.deallocate(small.allocate(16), 16);
  CHECK(token.use_count() == 1);
}

TEST_CASE("a sleeper on a small heap runs the reclaimers that it may, and then waits for a free") {
  const fresh<shared> memory(16 * KiB);
  hoard all(shared, 1000);
  static std::atomic<int> calls;
  kmem::reclaimer files([](void*) { ++calls; }, nullptr, {.file_system = true});
  shared.add_reclaimer(files);
  {
    const kmem::no_file_system_scope scope(shared);
    CHECK(shared.allocate(1000, {.up_to = kmem::effort::reclaim, .may_fail = true}) == nullptr);
    CHECK(calls == 0);
  }
  std::jthread sleeper = on_cpu(1, [] { shared.deallocate(shared.allocate(1000), 1000); });
  await([] { return machine::settled() == 1; });
  CHECK(calls == 1);
  all.free_one();
  sleeper.join();
  shared.remove_reclaimer(files);
}

}  // namespace
