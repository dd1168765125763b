#include <doctest/doctest.h>

#include <cstring>
#include <kmem/hosted.hpp>
#include <thread>

#include "common/child.hpp"
#include "common/model.hpp"

namespace {

using namespace test;

// Freestanding, so that the patterns are in use under the sanitizers too.
constinit kmem::heap<board<>, kmem::checked_options> heap;

struct object {
  char bytes[100];
};

std::string text(const void* p) { return kmem::detail::line<board<>>().add("%p", p).text(); }

/// One live block of each kind in turn.
struct each_kind {
  fresh<heap> memory{64 * MiB};
  kmem::object_cache<object, heap> cache{"objects"};
  size_t size = 100;
  bool cached = false;
  char* p = nullptr;

  each_kind() {
    SUBCASE("a slab block") {}
    SUBCASE("a cached run") { size = 100001; }
    SUBCASE("a large run") { size = 3 * MiB + 1; }
    SUBCASE("an object") { cached = true; }
    p = allocate();
  }

  char* allocate() { return cached ? cache.allocate()->bytes : static_cast<char*>(heap.allocate(size)); }
  void free(char* block) { cached ? cache.deallocate(reinterpret_cast<object*>(block)) : heap.deallocate(block, size); }
};

TEST_CASE_FIXTURE(each_kind, "a double free") {
  char* others[] = {allocate(), allocate()};
  free(p);
  const auto parts = {"deallocate(" + text(p), std::string("double free"), "size " + std::to_string(size),
                      std::string("allocated at 0x"), std::string("last freed at 0x")};
  check_panics([&] { free(p); }, parts);
  for (char* other : others) free(other);
  check_panics([&] { free(p); }, parts);
  heap.reap();
  check_panics([&] { free(p); }, parts);
}

TEST_CASE_FIXTURE(each_kind, "an interior pointer") {
  for (const size_t offset : {size_t{1}, size - 1}) {
    check_panics([&] { free(p + offset); },
                 {"interior pointer", "offset " + std::to_string(offset), text(p), "allocated at"});
  }
}

TEST_CASE_FIXTURE(each_kind, "a write past the end") {
  const auto fault = [&](size_t offset, auto finish) {
    check_panics(
        [&] {
          p[offset] = 'A';
          finish();
        },
        {"write past the end", text(p), "offset " + std::to_string(offset) + " holds 0x41", "allocated at"});
  };
  fault(size, [&] { free(p); });
  fault(size + 15, [&] { free(p); });
  fault(size, [] { kmem::verify(heap); });
}

TEST_CASE_FIXTURE(each_kind, "a write before the start") {
  check_panics([&] { p[-1] = 0, free(p); }, {"write before the start", text(p), "offset -1", "allocated at"});
  check_panics([&] { std::memset(p - 40, 'A', 40), free(p); }, {"write before the start", "record"});
  check_panics([&] { std::memset(p - 64, 'A', 64), kmem::verify(heap); }, {"write before the start", "record"});
}

TEST_CASE_FIXTURE(each_kind, "a write after free") {
  free(p);
  p[size / 2] = 'A';
  const auto parts = {std::string("write after free"), text(p), "offset " + std::to_string(size / 2) + " holds 0x41",
                      std::string("last freed at")};
  CHECK(check_panics([] { kmem::verify(heap); }, parts).says("verify()"));
  CHECK(check_panics([] { heap.reap(); }, parts).says("reap()"));
  check_panics(
      [&] {
        for (int i = 0; i < 50000; ++i) free(allocate());
      },
      parts);
  p[size / 2] = p[size / 2 - 4];
}

TEST_CASE_FIXTURE(each_kind, "blocks hold the patterns of illumos") {
  const auto word_at = [](const char* place) {
    uint32_t word = 0;
    std::memcpy(&word, place, sizeof word);
    return word;
  };
  if (!cached) CHECK(word_at(p) == 0xbaddcafe);
  CHECK(word_at(p - 4) == 0xfeedface);
  CHECK(word_at(p + (size + 3) / 4 * 4) == 0xfeedface);
  free(p);
  CHECK(word_at(p) == 0xdeadbeef);
}

TEST_CASE_FIXTURE(each_kind, "a wild pointer") {
  int local = 0;
  for (void* wild : {static_cast<void*>(&local), reinterpret_cast<void*>(8), reinterpret_cast<void*>(~uintptr_t{15})}) {
    check_panics([&] { free(static_cast<char*>(wild)); }, {text(wild), "foreign pointer"});
  }
  check_panics([&] { free(p + 32 * MiB); }, {"in no live block"});
  check_panics([&] { free(nullptr); }, {"NULL", "null pointer"});
}

TEST_CASE("no address in or near the heap upsets the checker") {
  const fresh<heap> memory(256 * KiB);
  char* p = static_cast<char*>(heap.allocate(100));
  heap.deallocate(heap.allocate(5000), 5000);
  for (ptrdiff_t offset = -40000; offset < 40000; offset += 1999) {
    check_panics([&] { heap.deallocate(p + offset, 100); }, {"deallocate(" + text(p + offset)});
  }
}

TEST_CASE("a free to the wrong cache") {
  const fresh<heap> memory(MiB);
  kmem::object_cache<object, heap> apples("apples"), pears("pears");
  object* apple = apples.allocate();
  auto* plain = static_cast<object*>(heap.allocate(sizeof(object)));
  check_panics([&] { pears.deallocate(apple); }, {"wrong cache", "'pears'", "in cache 'apples'", "allocated at"});
  check_panics([&] { heap.deallocate(apple, sizeof(object)); }, {"wrong cache", "in cache 'apples'"});
  check_panics([&] { pears.deallocate(plain); }, {"wrong cache", "'pears'", "allocated at"});
  apples.deallocate(apple);
}

TEST_CASE("the quarantine delays reuse, within its bound") {
  const fresh<heap> memory(64 * MiB);
  void* first = heap.allocate(1000);
  heap.deallocate(first, 1000);
  int uses = 0;
  for (void* p = nullptr; p != first && uses < 5000; ++uses) heap.deallocate(p = heap.allocate(1000), 1000);
  CHECK(uses > 900);
  CHECK(uses < 1100);
  CHECK(kmem::statistics_of<1>(heap).quarantined <= MiB);
}

TEST_CASE("a checked heap agrees with the model, alignment included") {
  const fresh<heap> memory(8 * MiB);
  model<heap>(6, 6 * MiB).run(20000);
  for (const size_t size : {SIZE_MAX, SIZE_MAX - 63, SIZE_MAX - 79, SIZE_MAX - 4095}) {
    CHECK(heap.allocate(size, no_sleep) == nullptr);
  }
}

struct size_only : kmem::default_options {
  static constexpr bool check_size = true;
};
constinit kmem::heap<board<>, size_only> size_heap;

TEST_CASE("a size that is one byte off, with no other check on") {
  const fresh<size_heap> memory(16 * MiB);
  for (const size_t size : {size_t{1}, size_t{100}, 4 * KiB, 100 * KiB, 2 * MiB}) {
    void* p = size_heap.allocate(size);
    for (const size_t wrong : {size - 1, size + 1}) {
      const outcome result = check_panics([&] { size_heap.deallocate(p, wrong); }, {});
      CHECK(result.output.starts_with("kmem: deallocate(" + text(p) + ", " + std::to_string(wrong) +
                                      "): the block was allocated with size " + std::to_string(size) + "\n"));
    }
    size_heap.deallocate(p, size);
  }
}

struct red_zones_only : kmem::default_options {
  static constexpr bool red_zones = true;
};
constinit kmem::heap<board<>, red_zones_only> fenced_heap;

TEST_CASE("red zones, with no other check on") {
  const fresh<fenced_heap> memory(MiB);
  char* p = static_cast<char*>(fenced_heap.allocate(100));
  check_panics([&] { p[100] = 'A', fenced_heap.deallocate(p, 100); }, {"write past the end", "offset 100"});
  fenced_heap.deallocate(p, 100);
  kmem::verify(fenced_heap);
}

struct poison_only : kmem::default_options {
  static constexpr bool poison = true;
};
constinit kmem::heap<board<>, poison_only> poisoned_heap;

TEST_CASE("poison, with no other check on") {
  const fresh<poisoned_heap> memory(MiB);
  char* p = static_cast<char*>(poisoned_heap.allocate(100));
  poisoned_heap.deallocate(p, 100);
  check_panics([&] { p[7] = 'A', (void)poisoned_heap.allocate(100); }, {"write after free", "offset 7"});
  CHECK(poisoned_heap.allocate(100) == p);
}

TEST_CASE("a policy that writes on free does not get at a bad block") {
  const fresh<heap> memory(MiB);
  kmem::allocator<kmem::may_sleep, kmem::scrubbed, kmem::double_word, kmem::slab_source<heap>> secrets;
  check_panics([&] { secrets.deallocate(reinterpret_cast<void*>(4096), 64); }, {"foreign pointer"});
  check_panics([&] { secrets.deallocate(secrets.allocate(64), 8 * MiB); }, {"allocated with size 64"});
}

constexpr auto& hosted = kmem::hosted::checked_heap;

TEST_CASE("a double free from another CPU") {
  check_panics(
      [] {
        void* p = hosted.allocate(64);
        std::jthread([p] { hosted.deallocate(p, 64); }).join();
        hosted.deallocate(p, 64);
      },
      {"double free", "last freed at"});
}

TEST_CASE("a free to the wrong heap") {
  const fresh<heap> memory(MiB);
  check_panics([] { hosted.deallocate(heap.allocate(64), 64); }, {"wrong heap", "size 64", "allocated at"});
  check_panics([] { heap.deallocate(hosted.allocate(64), 64); }, {"wrong heap"});
  check_panics([] { hosted.deallocate(reinterpret_cast<void*>(0x10000), 64); }, {"foreign pointer"});
}

TEST_CASE("a request that may sleep where sleep is forbidden, though memory is free") {
  hosted.deallocate(hosted.allocate(64), 64);
  {
    const kmem::hosted::interrupt_scope handler;
    hosted.deallocate(hosted.allocate(64, no_sleep), 64);
    check_panics([] { (void)hosted.allocate(64); }, {"allocate(64)", "may sleep", "interrupt context", "called at"});
  }
  {
    const kmem::no_sleep_scope locked(hosted);
    hosted.deallocate(hosted.allocate(64, no_sleep), 64);
    std::jthread([] { hosted.deallocate(hosted.allocate(64), 64); }).join();
    check_panics([] { (void)hosted.allocate(64); }, {"may sleep", "no-sleep scope"});
    kmem::object_cache<object, hosted> cache("objects");
    check_panics([&] { (void)cache.allocate(); }, {"may sleep", "no-sleep scope"});
  }
  hosted.deallocate(hosted.allocate(64), 64);
}

}  // namespace
