#include <doctest/doctest.h>

#include <string>

#include "common/child.hpp"
#include "common/model.hpp"

namespace {

using namespace test;

constinit kmem::heap<board<>> heap;

TEST_CASE("random requests agree with the model") {
  for (unsigned seed = 1; seed <= 3; ++seed) {
    CAPTURE(seed);
    // The smallest is full much of the time.
    const fresh<heap> memory(seed == 1 ? 256 * KiB : seed == 2 ? 4 * MiB : 64 * MiB);
    model<heap>(seed, seed == 1 ? 200 * KiB : 8 * MiB).run(30000);
    CHECK(board<>::masked == 0);
  }
}

TEST_CASE("any one size fills 85% of a 12 MiB heap, whatever came before") {
  const fresh<heap> memory(12 * MiB);
  // The worst size of a class is the first multiple of the least alignment in it.
  for (size_t size = 64; size <= 64 * KiB; size = kmem::detail::size_of_class(kmem::detail::class_of(size - 1)) + 16) {
    CAPTURE(size);
    CHECK(hoard(heap, size).bytes() >= 12 * MiB / 100 * 85);
  }
  CHECK(hoard(heap, 64 * KiB).bytes() >= 12 * MiB / 100 * 85);
}

TEST_CASE("a small heap packs a size that it has much of") {
  const fresh<heap> memory(2 * MiB);
  CHECK(hoard(heap, 2176).bytes() >= 2 * MiB / 100 * 85);
}

TEST_CASE("a freed block is served again from the CPU's cache") {
  const fresh<heap> memory(256 * KiB);
  void* p = heap.allocate(100);
  heap.deallocate(p, 100);
  CHECK(heap.take_cached({112}) == p);
  CHECK(heap.take_cached({4000}) == nullptr);
}

TEST_CASE("size 0 gives null, and null may be freed") {
  const fresh<heap> memory(MiB);
  heap.deallocate(heap.allocate(16), 16);
  CHECK(heap.allocate(0) == nullptr);
  CHECK_FALSE(heap.allocate({0, 64}, {}));
  heap.deallocate(nullptr, 0);
  heap.deallocate(nullptr, 16);
  heap.deallocate_any(nullptr);
  CHECK(heap.allocate(16) != nullptr);
}

TEST_CASE("a size that wraps gives null or a panic") {
  const fresh<heap> memory(MiB);
  for (const size_t size : {SIZE_MAX, SIZE_MAX - 15, SIZE_MAX - 4095, SIZE_MAX / 2 + 1, SIZE_MAX / 2}) {
    for (const size_t alignment : {size_t{1}, size_t{64}, 4 * KiB, MiB, SIZE_MAX / 2 + 1}) {
      CHECK_FALSE(heap.allocate({size, alignment}, no_sleep));
      CHECK_FALSE(heap.allocate({size, alignment}, no_sleep, {.physical = {.contiguous = true}}));
    }
    check_panics([&] { (void)heap.allocate(size); }, {std::to_string(size), "can never be met"});
  }
  CHECK_FALSE(heap.allocate({1, SIZE_MAX / 2 + 1}, no_sleep));
  CHECK(heap.held() == 0);
}

TEST_CASE("a request that cannot be met panics with its size and the capacity") {
  const fresh<heap> memory(MiB);
  const std::string capacity = std::to_string(heap.capacity());
  check_panics([] { (void)heap.allocate(2 * MiB); }, {"allocate(2097152)", "can never be met", capacity});
  CHECK(heap.allocate(2 * MiB, {.may_fail = true}) == nullptr);
  const hoard all(heap, 64);
  check_panics([] { (void)heap.allocate(64); }, {"allocate(64)", "cannot wait", capacity});
}

TEST_CASE("bad arguments are named") {
  const fresh<heap> memory(MiB);
  check_panics([] { (void)heap.allocate({64, 48}, {}); }, {"alignment 48"});
  check_panics([] { (void)heap.allocate({64}, {}, {.zone = 3}); }, {"no zone 3"});
  check_panics([] { heap.deallocate_any(&heap); }, {"in no block of this heap"});
}

TEST_CASE("only an emergency reaches the emergency pool, and its blocks never pass to others") {
  const fresh<heap> memory(8 * MiB);
  kmem::request emergency = no_sleep;
  emergency.emergency = true;
  const hoard ordinary(heap, 256);
  for (int round = 0; round < 3; ++round) {
    hoard reserve(heap, 256, emergency);
    CHECK(reserve.bytes() > 8 * MiB / 80);
    CHECK(reserve.bytes() <= 8 * MiB / 64);
    reserve.free_one();
    CHECK(heap.allocate(256, no_sleep) == nullptr);
    reserve.free_all();
    CHECK(heap.allocate(256, no_sleep) == nullptr);
  }
}

TEST_CASE("a lazy request leaves the caches alone, and one that may flush does not") {
  const fresh<heap> memory(4 * MiB);
  hoard small(heap, 4 * KiB);
  for (int i = 0; i < 12; ++i) small.free_one();
  CHECK(heap.allocate(2 * KiB, {.up_to = kmem::effort::at_hand, .may_fail = true}) == nullptr);
  CHECK(heap.allocate(2 * KiB, no_sleep) != nullptr);
}

TEST_CASE("the limit bounds what is held, and can be moved") {
  const fresh<heap> memory(8 * MiB);
  heap.set_limit(MiB);
  CHECK(heap.capacity() == MiB);
  const size_t available = heap.available();
  const hoard first(heap, 1024);
  CHECK(first.bytes() == available);
  CHECK(first.bytes() > MiB / 10 * 9);
  CHECK(heap.peak() <= MiB);
  CHECK(heap.available() == 0);
  heap.set_limit(kmem::unlimited);
  CHECK(hoard(heap, 1024).bytes() > 6 * MiB);
}

struct store {
  hoard<decltype(heap)> blocks{heap, 4 * KiB};
  int calls = 0;

  static void give_one(void* self) {
    ++static_cast<store*>(self)->calls;
    if (auto& held = static_cast<store*>(self)->blocks; !held.blocks.empty()) held.free_one();
  }
};

TEST_CASE("a reclaimer runs only for requests that may sleep and that allow what it does") {
  const fresh<heap> memory(MiB);
  store files;
  kmem::reclaimer r(store::give_one, &files, {.io = true, .file_system = true});
  heap.add_reclaimer(r);
  CHECK(heap.allocate(4 * KiB, no_sleep) == nullptr);
  CHECK(heap.allocate(4 * KiB, {.may_fail = true, .allow_io = false}) == nullptr);
  CHECK(heap.allocate(4 * KiB, {.may_fail = true, .allow_file_system = false}) == nullptr);
  heap.reap({.io = true});
  CHECK(files.calls == 0);
  CHECK(heap.allocate(4 * KiB) != nullptr);
  CHECK(files.calls == 1);
  heap.reap();
  CHECK(files.calls == 2);
  check_panics([&] { heap.add_reclaimer(r); }, {"added already"});
  heap.remove_reclaimer(r);
  heap.reap();
  CHECK(files.calls == 2);
  check_panics([&] { heap.remove_reclaimer(r); }, {"was not added"});
}

TEST_CASE("reclaim goes on while it frees something, if the request asks for that") {
  const fresh<heap> memory(MiB);
  store files;
  kmem::reclaimer r(store::give_one, &files);
  heap.add_reclaimer(r);
  CHECK(heap.allocate(64 * KiB, {.up_to = kmem::effort::reclaim, .may_fail = true}) == nullptr);
  CHECK(files.calls == 1);
  CHECK(heap.allocate(64 * KiB, {.up_to = kmem::effort::reclaim, .may_fail = true, .persistent = true}) != nullptr);
  CHECK(heap.allocate(64 * KiB) != nullptr);
  CHECK(files.calls >= 32);
  heap.remove_reclaimer(r);
}

TEST_CASE("a reclaimer that allocates starts no second round") {
  const fresh<heap> memory(MiB);
  store files;
  kmem::reclaimer r(
      [](void* self) {
        CHECK(board<>::masked == 0);
        CHECK(heap.allocate(4 * KiB, {.up_to = kmem::effort::reclaim, .may_fail = true}) == nullptr);
        heap.deallocate(heap.allocate(4 * KiB), 4 * KiB);  // from the emergency pool
        heap.reap();
        store::give_one(self);
      },
      &files);
  heap.add_reclaimer(r);
  CHECK(heap.allocate(4 * KiB) != nullptr);
  CHECK(files.calls == 1);
  heap.remove_reclaimer(r);
}

}  // namespace
