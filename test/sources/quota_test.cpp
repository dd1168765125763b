#include <sys/time.h>

#include <kmem/source/quota.hpp>

#include "sources/threads.hpp"

namespace {

using namespace test;

template <class Sleep = kmem::may_sleep>
auto within(auto& quota) {
  return over(kmem::quota_source{malloc_source{}, &quota}, Sleep{});
}

TEST_CASE("a quota charges the rounded size, and only for blocks that were given") {
  stock store{.room = 500};
  kmem::quota<untimed> quota(1000);
  const auto memory = over(kmem::quota_source{stock_source{&store}, &quota});
  void* p = memory.allocate(100, 64);
  CHECK(quota.used() == 128);
  CHECK(memory.allocate(600) == nullptr);  // refused by the source
  CHECK((quota.used() == 128 && quota.peak() == 128));

  CHECK(memory.reallocate(p, 100, 400, 64) == p);
  CHECK(quota.used() == 448);
  CHECK(memory.reallocate(p, 400, 600, 64) == nullptr);
  CHECK(memory.reallocate(p, 400, 10, 64) == p);
  CHECK((quota.used() == 64 && quota.peak() == 448));

  quota.set_limit(32);
  store.requests.clear();
  for (const size_t size : {size_t{1}, SIZE_MAX}) CHECK(memory.allocate(size) == nullptr);
  CHECK(memory.reallocate(p, 10, 100, 64) == nullptr);
  CHECK(store.requests.empty());
  memory.deallocate(p, 10, 64);
  CHECK(quota.used() == 0);

  quota.set_limit(kmem::unlimited);
  store.room = MiB;
  check_serves_everyone(memory.source);
  CHECK(quota.used() == 0);
}

TEST_CASE("a quota names the cause where it may not fail") {
  kmem::quota<untimed> quota(128), other(128);
  const auto held = kmem::make_owned_buffer(within(quota), 96);
  check_panics([&] { (void)within(quota).allocate(129); },
               {"allocate(129): the request can never be met: the quota is 128 bytes, of which 96 are in use"});
  check_panics([&] { (void)within<kmem::panic_if_empty>(quota).allocate(64); }, {"allocate(64): over the quota:"});
  check_panics([&] { untimed_port::where = kmem::context::interrupt, (void)within(quota).allocate(64); },
               {"the caller cannot wait"});
  check_panics([&] { (void)within(quota).reallocate(held.data(), 96, 48); },
               {"reallocate(48): the request can never be met beside the old block of 96 bytes"});
  check_panics([&] { within(other).deallocate(held.data(), 96); }, {"the size or the quota is wrong"});
  void* blocks[9];
  check_panics([&] { (void)within(quota).allocate_bulk(16, blocks, 9); }, {"9 blocks can never be met"});
}

TEST_CASE("a large sleeper is woken by each free, and does not hold up a small one") {
  kmem::quota<untimed> quota(64);
  const auto memory = within(quota);
  void* blocks[4];
  REQUIRE(memory.allocate_bulk(16, blocks, 4));
  std::jthread large = sleeper([&] { memory.deallocate(memory.allocate(64), 64); });
  void* small_block = nullptr;
  std::jthread small = sleeper([&] { small_block = memory.allocate(16); });
  memory.deallocate(blocks[0], 16);
  small.join();
  memory.deallocate(small_block, 16);
  memory.deallocate_bulk(16, blocks + 1, 3);
  large.join();
  CHECK((quota.used() == 0 && quota.peak() == 64));
}

TEST_CASE("a new limit reaches the sleepers") {
  kmem::quota<timed> quota(64);
  const auto memory = within<kmem::sleep_at_most<600000>>(quota);
  const auto held = kmem::make_owned_buffer(memory, 32);
  for (const size_t limit : {size_t{96}, size_t{48}}) {
    quota.set_limit(64);
    bool served = false;
    std::jthread waiting = sleeper([&] { served = static_cast<bool>(kmem::make_owned_buffer(memory, 64)); });
    quota.set_limit(limit);
    waiting.join();
    CHECK(served == (limit == 96));
  }
}

/// A clock that runs only while somebody waits, who is woken early each time.
struct dreaming_port : untimed_port {
  static inline uint64_t time = 0;
  static inline std::function<void()> meanwhile;
  static uint64_t now() noexcept { return time; }
  static void wait(const uint32_t*, uint32_t, uint64_t timeout) noexcept {
    time += std::min<uint64_t>(timeout, 1000000);
    if (meanwhile) meanwhile();
  }
};
constinit kmem::heap<dreaming_port> dreaming;

TEST_CASE("one timeout covers the wait for the quota, the source's own, and a whole bulk request") {
  stock store;
  kmem::quota<dreaming> quota(64);
  const auto memory = over(kmem::quota_source{stock_source{&store}, &quota}, kmem::sleep_at_most<700>{});
  auto held = kmem::make_owned_buffer(memory, 16);
  void* blocks[4];
  dreaming_port::time = 0;
  CHECK(memory.allocate(64) == nullptr);
  CHECK(dreaming_port::time == 700000000);
  CHECK_FALSE(memory.allocate_bulk(16, blocks, 4));
  CHECK((dreaming_port::time == 1400000000 && quota.used() == 16));

  dreaming_port::meanwhile = [&] {
    if (dreaming_port::time == 1600000000) held.reset();
  };
  CHECK(kmem::make_owned_buffer(memory, 64));
  CHECK(store.requests.back().timeout_ms == 500);
  dreaming_port::meanwhile = nullptr;
}

TEST_CASE("small sleepers that take each byte as it comes free do not starve a large one") {
  kmem::quota<dreaming> quota(64);
  const auto small = within<kmem::sleep_at_most<5>>(quota);
  auto held = kmem::make_owned_buffer(small, 16);
  // The small user overlaps its blocks, so the quota is never empty. If it has to wait, its work ends.
  bool inside = false;
  dreaming_port::meanwhile = [&] {
    if (inside || !held) return held.reset();
    inside = true;
    auto next = kmem::make_owned_buffer(small, 16);
    if (held) held = std::move(next);
    inside = false;
  };
  CHECK(kmem::make_owned_buffer(within<kmem::sleep_at_most<1000>>(quota), 64));
  dreaming_port::meanwhile = nullptr;
}

TEST_CASE("a claim ends, for the sleeper that needs a block before it can free any") {
  kmem::quota<timed> quota(64);
  const auto memory = within(quota);
  void* first = memory.allocate(32);
  const std::jthread large = sleeper([&] { memory.deallocate(memory.allocate(64), 64); });
  for (const uint64_t end = timed_port::now() + 30000000; timed_port::now() < end;) {
    memory.deallocate(memory.allocate(32), 32);
  }
  CHECK(quota.used() == 32);
  memory.deallocate(first, 32);
}

template <auto& Heap>
void race_for_the_last_blocks() {
  kmem::quota<Heap> quota(64);
  const auto memory = within(quota);
  const auto take_all = [&] {
    void* blocks[4];
    if (memory.allocate_bulk(16, blocks, 4)) memory.deallocate_bulk(16, blocks, 4);
  };
  void* held[4];
  REQUIRE(memory.allocate_bulk(16, held, 4));
  {
    // Callers that kept what they got would share the blocks between them, and then wait for each other.
    const std::jthread callers[] = {sleeper(take_all), sleeper(take_all), sleeper(take_all)};
    for (size_t i = 0; i != 3; ++i) until_a_wait([&] { memory.deallocate(held[i], 16); });
    memory.deallocate(held[3], 16);
  }
  CHECK((quota.used() == 0 && quota.peak() == 64));
}

TEST_CASE("sleeping bulk callers do not each keep part of the last memory") {
  for (int round = 0; round != 10; ++round) race_for_the_last_blocks<untimed>();
  race_for_the_last_blocks<timed>();
}

TEST_CASE("a sleeping bulk caller lets go of what a single sleeper needs") {
  kmem::quota<timed> quota(64);
  const auto memory = within(quota);
  void* first = memory.allocate(16);
  void* blocks[4] = {};
  std::jthread bulk = sleeper([&] { (void)memory.allocate_bulk(16, blocks, 4); });
  memory.deallocate(memory.allocate(16), 16);
  memory.deallocate(first, 16);
  bulk.join();
  CHECK(quota.used() == 64);
  memory.deallocate_bulk(16, blocks, 4);
}

/// Has no state, so an interrupt can only upset the quota. Its blocks are never touched.
struct token_source {
  static constexpr size_t page_size = 4096;
  static kmem::block allocate(kmem::layout shape, const kmem::request&) noexcept { return {&untimed, shape.size}; }
  static void deallocate(void*, kmem::layout, kmem::caller) noexcept {}
};

constinit kmem::quota<untimed> shared(96);
constexpr kmem::quota_source tokens{token_source{}, &shared};
std::atomic<unsigned> interrupts = 0;

TEST_CASE("threads and interrupts share a quota, and never pass its limit") {
  check_succeeds([] {
    std::signal(SIGPROF, [](int) {
      if (void* p = over(tokens).allocate(16)) over(tokens).deallocate(p, 16);
      ++interrupts;
    });
    const itimerval often{{0, 100}, {0, 100}};
    setitimer(ITIMER_PROF, &often, nullptr);
    const auto churn = [](size_t size) {
      const auto memory = over(tokens, kmem::may_sleep{});
      while (interrupts < 20) memory.deallocate(memory.allocate(size), size);
    };
    {
      const std::jthread threads[] = {std::jthread(churn, size_t{96}), std::jthread(churn, size_t{48})};
      churn(32);
    }
    expect(shared.used() == 0 && shared.peak() <= 96);
  });
}

}  // namespace
