// Object caches and pools where the memory can be watched: zones, nodes, grace periods and wiping.
#include <kmem/c/illumos.hpp>
#include <kmem/c/linux.hpp>

#include "machine.hpp"

using namespace rig;

namespace {

constexpr gfp_t quiet = GFP_KERNEL | __GFP_NOWARN;
constexpr kmem::caller here{"test"};

struct wiping : kmem::c_binding<machine_heap> {
  static constexpr kmem::scrubbed zero{};
};

struct secret {
  char bytes[200];
};

using secrets = kmem::object_cache<secret, machine_heap, kmem::unconstructed<kmem::scrubbed>>;

/// Can build only so many more objects.
struct rationed {
  static constexpr bool keeps_type = true;
  static inline int left, live;

  static bool construct(void*, const kmem::request&) noexcept {
    if (left == 0) return false;
    --left;
    ++live;
    return true;
  }
  static void destruct(secret*) noexcept { --live; }
};

void* dirtied(void* p) { return std::memset(p, 0x5e, sizeof(secret)); }
bool is_clean(const void* p) { return holds_only(p, sizeof(secret), 0); }

hoard fill_heap() {
  return {[] { return kmalloc(200, quiet); }, [](void* p) { kfree(p); }};
}

}  // namespace

TEST_CASE_FIXTURE(booted, "linux caches: a DMA cache gives low memory in one piece, singly and in bulk") {
  for (const slab_flags_t flags : {SLAB_CACHE_DMA, SLAB_CACHE_DMA32}) {
    kmem_cache* cache = kmem_linux_cache_create("dma", 6000, 256, flags, nullptr);
    void* objects[101];
    REQUIRE(kmem_cache_alloc_bulk(cache, GFP_KERNEL, 100, objects) == 100);
    objects[100] = kmem_linux_cache_alloc(cache, GFP_ATOMIC);
    for (const void* p : objects) {
      const uint64_t last = machine::physical_address(static_cast<const char*>(p) + 5999);
      CHECK((is_aligned(p, 256) && last == machine::physical_address(p) + 5999));
      CHECK(last < (flags == SLAB_CACHE_DMA ? 16 * MiB : uint64_t{1} << 32));
    }
    kmem_cache_free_bulk(cache, 101, objects);
    kmem_linux_cache_destroy(cache);
  }
}

TEST_CASE_FIXTURE(booted, "linux caches: an object is from the node named, or else from the caller's") {
  kmem_cache* cache = kmem_linux_cache_create("nodes", 200, 0, 0, nullptr);
  const auto zone_for = [&](gfp_t flags, int node) {
    void* p = kmem_cache_alloc_node(cache, quiet | flags, node);
    const int zone = p != nullptr ? static_cast<int>(machine_heap.zone_of(p)) : -1;
    kfree(p);
    return zone;
  };
  CHECK(zone_for(0, NUMA_NO_NODE) == normal_zone);
  CHECK(zone_for(0, 1) == far_zone);
  CHECK(zone_for(0, 2) == normal_zone);
  CHECK(zone_for(__GFP_THISNODE, 2) == -1);
  {
    const hoard far([] { return kmalloc_node(200, quiet | __GFP_THISNODE, 1); }, [](void* p) { kfree(p); });
    CHECK(zone_for(__GFP_THISNODE, 1) == -1);
    CHECK(zone_for(0, 1) == normal_zone);
  }
  machine_heap.flush_cpu();
  machine::current_node = 1;
  CHECK(zone_for(0, NUMA_NO_NODE) == far_zone);
  kmem_linux_cache_destroy(cache);
}

TEST_CASE_FIXTURE(booted, "linux caches: type-safe memory goes back only after a grace period") {
  kmem_cache* cache = kmem_linux_cache_create("rcu", 200, 0, SLAB_TYPESAFE_BY_RCU, nullptr);
  std::vector<void*> objects(3000);
  REQUIRE(kmem_cache_alloc_bulk(cache, GFP_KERNEL, 3000, objects.data()) == 3000);
  for (void* p : objects) kfree(dirtied(p));
  machine::grace_periods = 0;
  {
    const hoard all([] { return kzalloc(200, GFP_NOWAIT); }, [](void* p) { kfree(p); });
    CHECK(machine::grace_periods == 0);
    CHECK(std::ranges::all_of(objects, [](void* p) { return holds_only(p, 200, 0x5e); }));
  }
  CHECK(kmem_cache_shrink(cache) == 0);
  CHECK(machine::grace_periods >= 1);
  CHECK(machine::grace_periods <= 200);
  kmem_linux_cache_destroy(cache);
}

TEST_CASE_FIXTURE(booted, "bindings: the ZeroPolicy reaches the objects that keep no state, and no others") {
  using linux_cache = kmem::detail::gfp::cache<wiping>;
  for (const int kind : {0, 1, 2}) {
    kmem_cache_args args{};
    if (kind == 1) args.ctor = [](void* p) { dirtied(p); };
    kmem_cache* handle = linux_cache::create("wiped", 200, args, kind == 2 ? SLAB_TYPESAFE_BY_RCU : 0, here);
    for (const bool by_address : {false, true}) {
      void* p = linux_cache::of(handle, here).alloc(GFP_KERNEL, NUMA_NO_NODE, here);
      CHECK(is_clean(p) == (kind == 0));
      dirtied(p);
      by_address ? kmem::detail::gfp::free_any<wiping>(p, here) : linux_cache::of(handle, here).free(p, here);
      CHECK(is_clean(p) == (kind == 0));
    }
    linux_cache::destroy(handle, here);
  }

  using illumos_cache = kmem::detail::illumos::cache<wiping>;
  for (const bool is_raw : {true, false}) {
    int (*const construct)(void*, void*, int) = [](void* p, void*, int) { return dirtied(p), 0; };
    kmem_cache_t* handle = illumos_cache::create(
        {"wiped", 200, 0, is_raw ? nullptr : construct, nullptr, nullptr, nullptr, nullptr, 0}, here);
    void* p = illumos_cache::alloc(handle, KM_SLEEP, here);
    CHECK(is_clean(p) == is_raw);
    illumos_cache::free(handle, dirtied(p), here);
    CHECK(is_clean(p) == is_raw);
    illumos_cache::destroy(handle, here);
  }
}

TEST_CASE_FIXTURE(booted, "object_cache: unconstructed objects follow their ZeroPolicy, singly and in bulk") {
  secrets cache("secrets");
  secret* objects[41];
  REQUIRE(cache.allocate_bulk(objects, 40));
  objects[40] = cache.allocate();
  for (secret* p : objects) CHECK((is_clean(p) && dirtied(p)));
  cache.deallocate(objects[0]);
  cache.deallocate_bulk(objects + 1, 40);
  for (const secret* p : objects) CHECK(is_clean(p));
}

TEST_CASE_FIXTURE(booted, "object_cache: a bulk request that cannot construct them all gives none") {
  kmem::object_cache<secret, machine_heap, rationed> cache("rationed");
  secret* objects[10];
  rationed::left = 6;
  CHECK(!cache.allocate_bulk(objects, 10));
  CHECK(std::ranges::count(objects, nullptr) == 10);
  CHECK(cache.allocate_bulk(objects, 6, kmem::no_sleep{}));
  cache.deallocate_bulk(objects, 10);
  machine::grace_periods = 0;
  cache.reap();
  CHECK((rationed::live == 0 && machine::grace_periods != 0));
}

TEST_CASE_FIXTURE(booted, "reserve_pool: the reserve outlasts the heap, and follows the ZeroPolicy") {
  const auto check = [](auto& pool) {
    REQUIRE(pool.resize(2));
    const hoard full = fill_heap();
    std::vector<decltype(pool.allocate())> taken;
    while (pool.available() != 0) taken.push_back(pool.allocate());
    CHECK(pool.allocate(kmem::no_sleep{}) == nullptr);
    test::check_panics([&] { (void)pool.allocate(); }, {"the caller went to sleep"});
    test::check_panics([&] { (void)pool.allocate(kmem::panic_if_empty{}); }, {"reserve of 2 is in use"});
    for (auto* p : taken) CHECK((is_clean(p) && dirtied(p)));
    for (auto* p : taken) pool.deallocate(p);
    for (auto* p : taken) CHECK(is_clean(p));
    CHECK(pool.available() == 2);
    CHECK(!pool.resize(100'000));
    CHECK(pool.size() == 2);
  };
  using memory = kmem::allocator<kmem::may_sleep, kmem::scrubbed, kmem::double_word, kmem::slab_source<machine_heap>>;
  kmem::reserve_pool<machine_heap, kmem::pooled_blocks<memory>> blocks({200});
  check(blocks);
  secrets cache("secrets");
  kmem::reserve_pool<machine_heap, kmem::pooled_objects<secrets>> objects({&cache});
  check(objects);
}

TEST_CASE_FIXTURE(booted,
                  "gfp: __GFP_MEMALLOC reaches the emergency pool, and __GFP_NOMEMALLOC keeps any request out") {
  const hoard full = fill_heap();
  CHECK(kmalloc(200, GFP_ATOMIC | __GFP_NOMEMALLOC | __GFP_NOWARN) == nullptr);
  CHECK(kmalloc(200, GFP_NOWAIT) == nullptr);
  CHECK(machine::messages.empty());
  const void* p = kmalloc(200, GFP_KERNEL | __GFP_MEMALLOC);
  CHECK(p != nullptr);
  kfree(p);
}
