#include <kmem/source/fallback.hpp>
#include <kmem/source/growing_arena.hpp>

#include "sources/rig.hpp"

namespace {

using namespace test;

alignas(4096) char buffer[MiB];

TEST_CASE("an arena hands out every byte of its buffer, and no more") {
  kmem::arena scratch(buffer + 1, 100);
  const auto bytes = over(kmem::arena_source{&scratch}, kmem::no_sleep{}, kmem::uninitialized{}, kmem::aligned<1>{});
  CHECK(bytes.allocate(0) == nullptr);
  CHECK(bytes.allocate(3) == buffer + 1);
  CHECK(bytes.allocate(8, 16) == buffer + 16);
  CHECK(scratch.used() == 23);
  for (const size_t size : {size_t{78}, SIZE_MAX, SIZE_MAX - 15}) CHECK(bytes.allocate(size) == nullptr);
  for (const size_t alignment : {size_t{128}, SIZE_MAX / 2 + 1}) CHECK(bytes.allocate(1, alignment) == nullptr);
  CHECK(bytes.allocate(77) == buffer + 24);
  CHECK(bytes.allocate(1) == nullptr);
  CHECK((bytes.source.owns(buffer + 100) && !bytes.source.owns(buffer + 101) && !bytes.source.owns(buffer)));

  check_handler_panics([&] { (void)over(bytes.source, kmem::may_sleep{}).allocate(9); },
                       {"allocate(9): the arena has no room: 100 of its 100 bytes"});
  scratch.reset();
  check_handler_panics([&] { (void)bytes.allocate(1, 48); }, {"alignment 48 is no power of two"});
  CHECK(bytes.allocate(100) == buffer + 1);

  kmem::arena none(nullptr, 100);
  CHECK(over(kmem::arena_source{&none}).allocate(1) == nullptr);
}

TEST_CASE("a rewind frees what is newer than its mark, and cuts no older block") {
  kmem::arena scratch(buffer, 1024);
  const auto memory = over(kmem::arena_source{&scratch});
  void* old = memory.allocate(16);
  CHECK(memory.reallocate(old, 16, 64) == old);
  CHECK(memory.reallocate(old, 64, 2000) == nullptr);
  CHECK(memory.reallocate(old, 64, 32) == old);
  CHECK(scratch.used() == 32);

  const kmem::arena_mark outer = scratch.mark();
  CHECK(memory.reallocate(old, 32, 48) == buffer + 32);
  const kmem::arena_mark inner = scratch.mark();
  CHECK(memory.allocate(16) == buffer + 80);
  scratch.rewind(inner);
  CHECK(scratch.used() == 80);
  scratch.rewind(outer);
  CHECK(memory.allocate(16) == buffer + 32);
  check_handler_panics([&] { scratch.rewind(inner); }, {"an earlier rewind has passed it"});
  check_handler_panics([&] { scratch.rewind({}); }, {"the mark is of another arena"});
}

TEST_CASE("a bulk request that an arena cannot meet costs it nothing") {
  kmem::arena scratch(buffer, 100);
  const auto memory = over(kmem::arena_source{&scratch});
  void* blocks[4];
  CHECK_FALSE(memory.allocate_bulk(20, blocks, 4));
  CHECK(scratch.used() == 0);
  CHECK(memory.allocate_bulk(20, blocks, 3));
  CHECK(blocks[2] == buffer + 64);
}

TEST_CASE("a growing arena takes few chunks, and gives them back at a rewind") {
  stock store;
  kmem::growing_arena scratch(stock_source{&store});
  const auto memory = over(kmem::growing_arena_source{&scratch});
  CHECK(scratch.held() == 0);

  void* first = memory.allocate(16);
  const kmem::arena_mark start = scratch.mark();
  void* second = memory.allocate(16);
  std::vector<void*> blocks(10000);
  for (size_t i = 0; i != blocks.size(); ++i) blocks[i] = std::memset(memory.allocate(96), static_cast<int>(i), 96);
  size_t intact = 0;
  for (size_t i = 0; i != blocks.size(); ++i) {
    intact += memory.source.owns(blocks[i]) && holds_only(blocks[i], 96, static_cast<unsigned char>(i));
  }
  CHECK(intact == blocks.size());
  CHECK(store.live.size() == 9);
  CHECK(scratch.held() == MiB);

  const kmem::arena_mark late = scratch.mark();
  scratch.rewind(start);
  CHECK(scratch.held() == 4096);
  CHECK((memory.source.owns(first) && !memory.source.owns(blocks.back())));
  CHECK(memory.allocate(16) == second);
  check_handler_panics([&] { scratch.rewind(late); }, {"an earlier rewind has passed it"});

  void* large = std::memset(memory.allocate(3 * MiB, 8192), 1, 3 * MiB);
  CHECK(is_aligned(large, 8192));
  CHECK(memory.allocate(SIZE_MAX - 8) == nullptr);
  scratch.reset();
  CHECK(store.live.empty());
  CHECK(memory.allocate(1) != nullptr);  // left to the destructor
}

TEST_CASE("a growing arena sleeps only for the bytes that it needs") {
  stock store{.room = 200};
  kmem::growing_arena scratch(stock_source{&store});
  const kmem::growing_arena_source source{&scratch};
  CHECK(over(source, kmem::may_sleep{}).allocate(96) != nullptr);
  REQUIRE(store.requests.size() == 2);
  CHECK((!store.requests[0].may_sleep() && store.requests[1].up_to == kmem::effort::wait));

  const kmem::arena_mark full = scratch.mark();
  CHECK(over(source).allocate(96) == nullptr);
  CHECK_FALSE(store.requests.back().may_sleep());
  scratch.rewind(full);
  CHECK(store.live.size() == 1);
}

TEST_CASE("a fallback spills to its second source, and frees to the owner") {
  stock store;
  kmem::arena local(buffer, 64);
  const kmem::fallback_source source{kmem::arena_source{&local}, stock_source{&store}};
  const auto memory = over(source, kmem::may_sleep{});
  void* near = std::memset(memory.allocate(48), 7, 48);
  void* far = memory.allocate(48);
  CHECK((near == buffer && store.live.contains(far)));
  CHECK((store.requests.back().up_to == kmem::effort::wait && !store.requests.back().may_fail));

  CHECK(memory.reallocate(near, 48, 64) == near);
  void* moved = memory.reallocate(near, 64, 100);
  CHECK((store.live.contains(moved) && holds_only(moved, 48, 7)));
  memory.deallocate(moved, 100);
  memory.deallocate(far, 48);
  memory.deallocate(nullptr, 0);

  local.reset();
  void* blocks[6];
  REQUIRE(memory.allocate_bulk(16, blocks, 6));
  CHECK(store.live.size() == 2);
  memory.deallocate_bulk(16, blocks, 6);
}

TEST_CASE("a fallback's first source is never asked to sleep or to panic") {
  stock store{.room = 64};
  kmem::arena reserve(buffer, 64);
  const auto memory =
      over(kmem::fallback_source{stock_source{&store}, kmem::arena_source{&reserve}}, kmem::may_sleep{});
  void* blocks[] = {memory.allocate(64), memory.allocate(64)};
  CHECK(blocks[1] == buffer);
  REQUIRE(store.requests.size() == 2);
  for (const kmem::request& terms : store.requests) CHECK((terms.may_fail && !terms.may_sleep()));
  memory.deallocate_bulk(64, blocks, 2);
}

TEST_CASE("a fallback whose sources overlap panics before a block can go astray") {
  kmem::arena whole(buffer, 1024), part(buffer + 512, 512);
  const auto memory = over(kmem::fallback_source{kmem::arena_source{&whole}, kmem::arena_source{&part}});
  CHECK(memory.allocate(1024) == buffer);
  check_handler_panics([&] { (void)memory.allocate(16); }, {"the other claims to own it"});
}

TEST_CASE("arenas and fallbacks serve every owner and adapter") {
  stock store;
  kmem::arena fixed(buffer, sizeof buffer);
  check_serves_everyone(kmem::arena_source{&fixed});
  kmem::growing_arena growing(stock_source{&store});
  check_serves_everyone(kmem::growing_arena_source{&growing});
  kmem::arena small(buffer, 2000);
  check_serves_everyone(kmem::fallback_source{kmem::arena_source{&small}, stock_source{&store}});
  CHECK(kmem::fallback_source{kmem::arena_source{&small}, stock_source{&store}} !=
        kmem::fallback_source{kmem::arena_source{&fixed}, stock_source{&store}});
}

enum class flaw : uint8_t {
  none,
  silent,
  unaligned,
  overlaps,
  short_block,
  dirty,
  wraps,
  empty,
  scribbles,
  shrinks,
  denies,
  boasts,
  overgrows
};

/// An arena with one flaw.
struct flawed_source {
  static constexpr size_t page_size = 4096;
  kmem::arena_source good;
  flaw fault;

  kmem::layout adjust(kmem::layout shape) const noexcept {
    return {fault == flaw::shrinks && shape.size > 64 ? shape.size / 8 * 8 : shape.size, shape.alignment};
  }
  void* take_cached(kmem::layout shape) const noexcept {
    return fault == flaw::empty && shape.size == 0 ? buffer : nullptr;
  }
  kmem::block allocate(kmem::layout shape, const kmem::request& terms) const noexcept {
    if (fault == flaw::silent) return {};
    if (fault == flaw::overlaps) good.arena->reset();
    if (fault == flaw::unaligned) shape.alignment = 1;
    const kmem::block b = good.allocate({fault == flaw::wraps ? shape.size + 2 : shape.size, shape.alignment}, terms);
    return {b.data, fault == flaw::short_block ? 0 : b.size, fault == flaw::dirty};
  }
  void deallocate(void* p, kmem::layout, kmem::caller) const noexcept {
    if (fault == flaw::scribbles && p != nullptr && p != buffer) static_cast<char*>(p)[-1] = 0;
  }
  bool resize(void*, kmem::layout, kmem::layout, kmem::caller) const noexcept { return fault == flaw::overgrows; }
  bool owns(const void* p) const noexcept { return fault == flaw::boasts || (fault != flaw::denies && good.owns(p)); }
};

/// Keeps its state by value, so each copy hands out the same bytes.
struct selfish_source {
  static constexpr size_t page_size = 4096;
  size_t used = 0;

  kmem::block allocate(kmem::layout shape, const kmem::request&) noexcept {
    return {buffer + (used += 8192), shape.size};
  }
  void deallocate(void*, kmem::layout, kmem::caller) noexcept { used = 0; }
};

TEST_CASE("check_source names each breach of the contract") {
  const auto fault_of = [](const auto& source) {
    const kmem::source_verdict verdict = kmem::check_source(source);
    return std::string(verdict ? "passes" : verdict.fault);
  };
  const std::pair<flaw, const char*> expected[] = {
      {flaw::none, "passes"},
      {flaw::silent, "allocate returns nothing for a request that may not fail"},
      {flaw::unaligned, "a block is not aligned"},
      {flaw::overlaps, "two live blocks overlap"},
      {flaw::short_block, "a block is smaller than the request"},
      {flaw::dirty, "a known_zero block is not zero"},
      {flaw::wraps, "a size near SIZE_MAX gets a block"},
      {flaw::empty, "take_cached gives a block of size 0"},
      {flaw::scribbles, "a live block was written to"},
      {flaw::shrinks, "adjust makes a request smaller"},
      {flaw::denies, "owns denies a live block"},
      {flaw::boasts, "owns claims null"},
      {flaw::overgrows, "resize grows a block into another"}};
  for (const auto& [fault, text] : expected) {
    std::memset(buffer, 1, sizeof buffer);
    kmem::arena memory(buffer, sizeof buffer);
    const std::string found = fault_of(flawed_source{{&memory}, fault});
    CHECK_MESSAGE(found.starts_with(text), found);
  }
  CHECK(fault_of(selfish_source{}).starts_with("two live blocks overlap"));
}

}  // namespace
