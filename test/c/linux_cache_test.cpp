// Linux's object caches. machine_cache_test.cpp has what needs zones, nodes, a grace period or another binding.
#include <linux/slab.h>

#include <set>

#include "rig.hpp"

using namespace rig;

namespace {

constexpr gfp_t quiet = GFP_KERNEL | __GFP_NOWARN;
constexpr unsigned char built = 0x41;

struct alignas(32) inode {
  long number;
  char name[70];
};

void construct(void* object) { std::memset(object, built, 100); }

/// A cache for a scope.
struct cache {
  kmem_cache* handle;

  explicit cache(unsigned size, slab_flags_t flags = 0, void (*constructor)(void*) = nullptr, unsigned align = 0)
      : handle(kmem_cache_create("test", size, align, flags, constructor)) {
    REQUIRE(handle != nullptr);
  }
  cache(const cache&) = delete;
  ~cache() { kmem_cache_destroy(handle); }
  operator kmem_cache*() const { return handle; }
};

}  // namespace

TEST_CASE("linux caches: each way to make one gives objects of its size and alignment") {
  const balanced scope;
  kmem_cache_args args{};
  args.align = 32;
  for (kmem_cache* c : {KMEM_CACHE(inode, SLAB_PANIC), KMEM_CACHE_USERCOPY(inode, SLAB_ACCOUNT, name),
                        kmem_cache_create("args", sizeof(inode), &args, SLAB_RECLAIM_ACCOUNT | SLAB_NO_OBJ_EXT),
                        kmem_cache_create("odd", sizeof(inode), 24, SLAB_NO_MERGE, nullptr)}) {
    REQUIRE(c != nullptr);
    CHECK(kmem_cache_size(c) == sizeof(inode));
    void* objects[] = {kmem_cache_alloc(c, GFP_KERNEL_ACCOUNT), kmem_cache_alloc_node(c, GFP_ATOMIC, 0),
                       kmem_cache_alloc_lru(c, nullptr, GFP_NOFS)};
    for (void* p : objects) CHECK((p != nullptr && is_aligned(p, 32) && ksize(p) >= sizeof(inode)));
    CHECK(kmem_cache_shrink(c) != 0);
    for (void* p : objects) kmem_cache_free(c, p);
    CHECK(kmem_cache_shrink(c) == 0);
    kmem_cache_destroy(c);
  }
  kmem_cache_destroy(nullptr);
}

TEST_CASE("linux caches: with SLAB_HWCACHE_ALIGN no object straddles more lines than it must") {
  for (const auto& [size, alignment] : {std::pair{24U, 32U}, {40, 64}, {72, 64}}) {
    const cache c(size, SLAB_HWCACHE_ALIGN);
    void* objects[8];
    REQUIRE(kmem_cache_alloc_bulk(c, GFP_KERNEL, 8, objects) == 8);
    for (void* p : objects) CHECK(is_aligned(p, alignment));
    kmem_cache_free_bulk(c, 8, objects);
  }
}

TEST_CASE("linux caches: objects are constructed or zeroed, and every free takes them") {
  const balanced scope;
  for (const slab_flags_t flags : {0U, SLAB_CACHE_DMA, SLAB_CACHE_DMA32, SLAB_TYPESAFE_BY_RCU}) {
    CAPTURE(flags);
    const cache constructed(100, flags, construct), plain(100, flags);
    for (int round = 0; round < 4; ++round) {
      void* objects[] = {kmem_cache_alloc(constructed, GFP_KERNEL), kmem_cache_zalloc(plain, GFP_KERNEL)};
      CHECK(holds_only(objects[0], 100, built));
      CHECK(holds_only(objects[1], 100, 0));
      std::memset(objects[1], 7, 100);
      if (round == 0) kfree(objects[0]), kvfree(objects[1]);
      if (round == 1) kfree_bulk(2, objects);
      if (round == 2) kmem_cache_free_bulk(nullptr, 2, objects);
      if (round == 3) kmem_cache_free(constructed, objects[0]), kmem_cache_free(plain, objects[1]);
    }
  }
}

TEST_CASE("linux caches: a bulk request gives all or nothing") {
  const balanced scope(2 * MiB);
  const cache c(1000);
  std::vector<void*> objects(1000);
  for (int round = 0; round < 2; ++round) {
    REQUIRE(kmem_cache_alloc_bulk(c, GFP_KERNEL | __GFP_ZERO, 1000, objects.data()) == 1000);
    CHECK(std::set(objects.begin(), objects.end()).size() == 1000);
    for (void* p : objects) CHECK(holds_only(p, 1000, 0));
    for (void* p : objects) std::memset(p, 1, 1000);

    std::vector<void*> more(1500, &round);
    CHECK(kmem_cache_alloc_bulk(c, quiet, 1500, more.data()) == 0);
    CHECK(std::ranges::count(more, nullptr) == 1500);
    kmem_cache_free_bulk(c, 1000, objects.data());
  }
  CHECK(kmem_cache_alloc_bulk(c, GFP_KERNEL, 0, nullptr) == 0);
  CHECK(kmem_cache_shrink(c) == 0);

  hoard full([] { return kmalloc(1000, quiet); }, [](void* p) { kfree(p); });
  check_waits(full, [&] { return kmem_cache_alloc_bulk(c, GFP_KERNEL | __GFP_NOFAIL, 500, objects.data()) == 500; });
  kmem_cache_free_bulk(c, 500, objects.data());
}

TEST_CASE("linux caches: with no grace period to wait for, type-safe memory stays until the cache is destroyed") {
  const balanced scope;
  const cache c(100, SLAB_TYPESAFE_BY_RCU);
  std::vector<void*> objects(2000);
  REQUIRE(kmem_cache_alloc_bulk(c, GFP_KERNEL, 2000, objects.data()) == 2000);
  for (void* p : objects) kfree(std::memset(p, 9, 100));
  CHECK(kmem_cache_shrink(c) != 0);
  held_after_reap();
  kfree(kzalloc(MiB, GFP_KERNEL));
  CHECK(std::ranges::all_of(objects, [](void* p) { return holds_only(p, 100, 9); }));
}

TEST_CASE("linux caches: bad arguments are named, and panic only with SLAB_PANIC") {
  const auto refused = test::check_succeeds([] {
    test::expect(kmem_cache_create("empty", 0, 0, 0, nullptr) == nullptr);
    test::expect(kmem_cache_create(nullptr, 8, nullptr, 0) == nullptr);
    test::expect(kmem_cache_create("far", 8, ~0U, 0, nullptr) == nullptr);
    test::expect(kmem_cache_create_usercopy("user", 8, 0, 0, ~0U, 2, nullptr) == nullptr);
    test::expect(kmem_cache_create("both", 8, 0, SLAB_CACHE_DMA | SLAB_TYPESAFE_BY_RCU, nullptr) == nullptr);
  });
  for (const char* fault : {"kmem_cache_create('empty', 0)", "name is NULL", "alignment", "outside", "type-safe"}) {
    CHECK_MESSAGE(refused.says(fault), fault);
  }
  check_panics([] { kmem_cache_create("huge", ~0U, 0, SLAB_PANIC, nullptr); }, {"'huge'", "KMALLOC_MAX_SIZE"});
  CHECK(test::check_succeeds([] { kmem_cache_alloc(cache(8), GFP_KERNEL | GFP_DMA); }).says("not DMA memory"));
}

TEST_CASE("linux caches: the checked heap names a wrong cache, a double free and bad flags") {
  if (!checks_everything) return;
  const cache one(64), other(64);
  void* p = kmem_cache_alloc(one, GFP_KERNEL);
  check_panics([&] { kmem_cache_free(other, p); }, {"kmem_cache_free(", "wrong cache"});
  check_panics([&] { kfree(p), kfree(p); }, {"kfree(", "double free"});
  check_panics([&] { kmem_cache_alloc(one, 0x80000000); }, {"kmem_cache_alloc(64)", "unknown flags"});
  check_panics([] { kmem_cache_create("flags", 8, 0, SLAB_PANIC | 0x20, nullptr); }, {"unknown flags"});
  kfree(p);
}
