#include <kmem/source/fallback.hpp>
#include <kmem/source/heap.hpp>

#include "sources/rig.hpp"

namespace {

using namespace test;

using heap_type = kmem::heap<board<>>;
constinit heap_type heap;

TEST_CASE("a const or constexpr allocator allocates") {
  const fresh<heap> region(MiB);
  constexpr auto memory = over(kmem::slab_source<heap>{}, kmem::may_sleep{}, kmem::zeroed{});
  void* blocks[40];
  REQUIRE(memory.allocate_bulk(48, blocks, std::size(blocks)));
  memory.deallocate_bulk(48, blocks, std::size(blocks));
  void* p = memory.reallocate(memory.take_cached(48), 48, 9000);
  CHECK(holds_only(p, 9000, 0));
  memory.deallocate(p, 9000);
  memory.deallocate(memory.allocate(1), 1);
  CHECK(heap.release_all());
}

struct counts_tries {
  int tries = 0;
  kmem::block acquire(auto attempt) noexcept { return ++tries, attempt(no_sleep); }
};

template <class A>
concept Allocates = requires(A& a) { a.allocate(1); };
template <class A>
concept Frees = requires(A& a) { a.deallocate(nullptr, 0); };

TEST_CASE("a policy that changes itself keeps only the functions that call it from being const") {
  stock store;
  auto memory = over(stock_source{&store}, counts_tries{});
  static_assert(Allocates<decltype(memory)> && !Allocates<const decltype(memory)> && Frees<const decltype(memory)>);
  memory.deallocate(memory.allocate(1), 1);
  CHECK(memory.sleep.tries == 1);
}

TEST_CASE("a source that returns nothing where it may not fail is named in a panic") {
  stock store{.room = 0};
  const stock_source source{&store};
  CHECK(over(source).allocate(40) == nullptr);
  check_handler_panics([&] { (void)over(source, kmem::may_sleep{}).allocate(40); },
                       {"allocate(40): the request may not fail, but got nothing from test::stock_source\n"});
  check_handler_panics([&] { (void)kmem::create<char>(over(source, kmem::panic_if_empty{})); },
                       {"create(1)", "stock_source"});
  void* blocks[2];
  check_handler_panics([&] { (void)over(source, kmem::may_sleep{}).allocate_bulk(8, blocks, 2); },
                       {"allocate_bulk(8)", "stock_source"});
  // With no handler it still does not return.
  CHECK_FALSE(in_child([&] { (void)over(source, kmem::may_sleep{}).allocate(40); }).succeeded());

  // A source with a platform needs no handler.
  const fresh<heap> region(MiB);
  const kmem::fallback_source both{kmem::slab_source<heap>{}, source};
  check_panics([&] { (void)over(both, kmem::may_sleep{}).allocate(2 * MiB); }, {"from test::stock_source"});
}

TEST_CASE("a heap_source uses the heap that it is given") {
  struct device {
    heap_type memory;
    arena region{2 * MiB};
  };
  const auto devices = std::make_unique<device[]>(2);
  for (size_t i = 0; i != 2; ++i) REQUIRE(devices[i].memory.add_region(devices[i].region.data(), 2 * MiB));
  const kmem::heap_source one{&devices[0].memory}, other{&devices[1].memory};
  CHECK(one != other);
  {
    const auto buffer = kmem::make_owned_buffer(over(other), 100);
    CHECK((other.owns(buffer.data()) && !one.owns(buffer.data())));
  }
  check_serves_everyone(one);
  CHECK((devices[0].memory.release_all() && devices[1].memory.release_all()));
}

TEST_CASE("the heap's sources keep the contract") {
  const fresh<heap> region(2 * MiB);
  CHECK(kmem::check_source(kmem::slab_source<heap>{}));
  CHECK(kmem::check_source(kmem::umem_source<heap>{}));
  CHECK(kmem::check_source(kmem::placed_source<heap>{{.cold = true}}));
  CHECK(heap.release_all());
}

TEST_CASE("reallocate keeps the contents, clears the new bytes and wipes the old, in place or not") {
  for (const bool in_place : {true, false}) {
    stock store{.resizes = in_place};
    const auto steps = [&](const auto& memory) {
      auto* p = static_cast<char*>(std::memset(memory.reallocate(nullptr, 0, 100), 7, 100));
      auto* grown = static_cast<char*>(memory.reallocate(p, 100, 300));
      CHECK((grown == p) == in_place);
      CHECK((holds_only(grown, 100, 7) && holds_only(grown + 100, 200, 0)));
      if (!in_place) CHECK(store.last_freed == std::string(100, '\0'));

      std::memset(grown, 8, 300);
      void* shrunk = memory.reallocate(grown, 300, 50);
      CHECK((shrunk == grown) == in_place);
      CHECK(holds_only(shrunk, 50, 8));
      if (!in_place || memory.never_fails) CHECK(store.last_freed == std::string(in_place ? 250 : 300, '\0'));
      if (in_place) CHECK(holds_only(grown + 50, 250, 0));
      CHECK(store.live.size() == 1);
      CHECK(memory.reallocate(shrunk, 50, 50) == shrunk);
      CHECK(memory.reallocate(shrunk, 50, 0) == nullptr);
      CHECK(store.live.empty());
    };
    steps(over(stock_source{&store}, kmem::no_sleep{}, kmem::scrubbed{}));
    steps(over(stock_source{&store}, kmem::may_sleep{}, kmem::scrubbed{}));
  }
}

TEST_CASE("a reallocate that fails leaves every byte of the old block") {
  stock store{.room = 300, .resizes = false};
  const auto memory = over(stock_source{&store}, kmem::no_sleep{}, kmem::scrubbed{});
  void* p = std::memset(memory.allocate(300), 7, 300);
  for (const size_t size : {size_t{10}, size_t{400}, SIZE_MAX}) {
    CHECK(memory.reallocate(p, 300, size) == nullptr);
    CHECK(holds_only(p, 300, 7));
  }
  memory.deallocate(p, 300);
}

TEST_CASE("reallocate moves a block whose new size needs more alignment") {
  stock store;
  const auto memory = over(stock_source{&store}, kmem::no_sleep{}, kmem::uninitialized{}, kmem::natural{});
  void* p = memory.reallocate(std::memset(memory.allocate(24), 7, 24), 24, 256);
  CHECK((is_aligned(p, 256) && holds_only(p, 24, 7)));
  CHECK(memory.reallocate(p, 256, 24) == p);
  memory.deallocate(p, 24);
}

TEST_CASE("reallocate within a source's rounding stays in place, and shows no stale byte") {
  const fresh<heap> region(MiB);
  const auto memory = over(kmem::umem_source<heap>{}, kmem::no_sleep{}, kmem::zeroed{});
  auto* p = static_cast<char*>(std::memset(memory.allocate(100), 7, 4096));
  CHECK(memory.reallocate(p, 100, 4000) == p);
  CHECK((holds_only(p, 100, 7) && holds_only(p + 100, 3996, 0)));
  p = static_cast<char*>(memory.reallocate(p, 4000, 5000));
  CHECK((is_aligned(p, 4096) && holds_only(p, 100, 7) && holds_only(p + 100, 8092, 0)));
  memory.deallocate(p, 5000);
  CHECK(heap.release_all());
}

TEST_CASE("a bulk request gets all of its blocks or none") {
  stock store{.room = 320};
  const auto memory = over(stock_source{&store}, kmem::no_sleep{}, kmem::scrubbed{}, kmem::cache_line{});
  void* blocks[6];
  CHECK_FALSE(memory.allocate_bulk(64, blocks, 6));
  CHECK((store.live.empty() && holds_only(blocks, sizeof blocks, 0)));
  CHECK(memory.allocate_bulk(64, nullptr, 0));
  blocks[0] = &store;
  CHECK((memory.allocate_bulk(0, blocks, 6) && blocks[0] == nullptr));

  REQUIRE(memory.allocate_bulk(64, blocks, 5));
  CHECK(store.live.size() == 5);
  for (size_t i = 0; i != 5; ++i) {
    CHECK((is_aligned(blocks[i], 64) && holds_only(blocks[i], 64, 0)));
    std::memset(blocks[i], 7, 64);
  }
  memory.deallocate_bulk(64, blocks, 6);  // the last is null
  CHECK(store.last_freed == std::string(64, '\0'));
}

TEST_CASE("a bulk request beyond the heap leaves it as it was, or panics") {
  const fresh<heap> region(MiB);
  const kmem::slab_source<heap> source;
  std::vector<void*> blocks(300);
  {
    const hoard half(heap, 4096, no_sleep, 128);
    CHECK_FALSE(over(source).allocate_bulk(4096, blocks.data(), 200));
  }
  CHECK_FALSE(over(source).allocate_bulk(SIZE_MAX / 2 + 1, blocks.data(), 2));
  check_panics([&] { (void)over(source, kmem::may_sleep{}).allocate_bulk(4096, blocks.data(), 300); },
               {"allocate_bulk(4096): a request for 300 blocks can never be met"});
  CHECK(heap.release_all());
}

}  // namespace
