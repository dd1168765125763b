// The effect of each GFP flag.
#include <kmem/c/linux.hpp>

#include "machine.hpp"

KMEM_DEFINE_LINUX_API(rig::machine_heap)

using namespace rig;

namespace {

constexpr size_t large = 100 * KiB;

hoard fill(gfp_t flags, int node = 0, size_t size = 1000) {
  return {[=] { return kmalloc_node(size, flags | __GFP_NOWARN, node); }, [](void* p) { kfree(p); }};
}

/// The zone that a request is served from, or -1.
int zone_for(gfp_t flags, int node = NUMA_NO_NODE, size_t size = 1000) {
  const void* p = kmalloc_node(size, flags, node);
  const int zone = p != nullptr ? static_cast<int>(machine_heap.zone_of(p)) : -1;
  kfree(p);
  return zone;
}

/// Counts its calls, and may free something at each.
struct shrinker {
  int calls = 0;
  std::function<void()> work = [] {};
  kmem::reclaimer hook;

  explicit shrinker(kmem::reclaim_needs needs = {}) : hook(run, this, needs) { machine_heap.add_reclaimer(hook); }
  shrinker(const shrinker&) = delete;
  ~shrinker() { machine_heap.remove_reclaimer(hook); }

  static void run(void* self) {
    ++static_cast<shrinker*>(self)->calls;
    static_cast<shrinker*>(self)->work();
  }

  /// How often it runs for a request that fails.
  int calls_for(gfp_t flags) {
    calls = 0;
    CHECK(zone_for(flags, NUMA_NO_NODE, large) == -1);
    return calls;
  }
};

}  // namespace

TEST_CASE_FIXTURE(booted, "gfp: GFP_ATOMIC and __GFP_HIGH reach the emergency pool") {
  const hoard full = fill(GFP_KERNEL);
  CHECK(zone_for(GFP_ATOMIC) == normal_zone);
  CHECK(zone_for(GFP_NOWAIT) == -1);
  CHECK(zone_for(GFP_KERNEL | __GFP_HIGH) == normal_zone);
  CHECK(zone_for(GFP_KERNEL) == -1);
}

TEST_CASE_FIXTURE(booted, "gfp: the flags say which reclaimers may run") {
  const hoard full = fill(GFP_KERNEL);
  shrinker plain, disk({.io = true}), file_system({.io = true, .file_system = true});
  const auto run_for = [&](gfp_t flags) {
    disk.calls = file_system.calls = 0;
    const int calls = plain.calls_for(flags);
    return std::vector{calls, disk.calls, file_system.calls};
  };
  for (const gfp_t flags : {GFP_KERNEL, GFP_USER}) CHECK(run_for(flags) == std::vector{1, 1, 1});
  CHECK(run_for(GFP_NOFS) == std::vector{1, 1, 0});
  CHECK(run_for(GFP_NOIO) == std::vector{1, 0, 0});
  for (const gfp_t flags : {GFP_NOWAIT, GFP_ATOMIC}) CHECK(run_for(flags) == std::vector{0, 0, 0});
}

TEST_CASE_FIXTURE(booted, "gfp: the flags say how often to try") {
  hoard full = fill(GFP_KERNEL);
  shrinker s;
  CHECK(s.calls_for(GFP_KERNEL | __GFP_REPEAT) == 2);
  CHECK(s.calls_for(GFP_KERNEL | __GFP_RETRY_MAYFAIL) == 1);
  for (const gfp_t more : {0U, __GFP_REPEAT, __GFP_NOFAIL}) CHECK(s.calls_for(GFP_KERNEL | __GFP_NORETRY | more) == 0);
  test::check_panics([] { kmalloc(large, GFP_KERNEL | __GFP_NOFAIL); }, {"the caller went to sleep"});

  s.work = [&] {
    kfree(full.blocks.back());
    full.blocks.pop_back();
  };
  CHECK(s.calls_for(GFP_KERNEL) == 1);
  CHECK(zone_for(GFP_KERNEL | __GFP_RETRY_MAYFAIL, NUMA_NO_NODE, large) != -1);
  CHECK(s.calls >= 90);
}

TEST_CASE_FIXTURE(booted, "gfp: a failure warns, at a limited rate, unless __GFP_NOWARN is set") {
  CHECK(kmalloc(8 * MiB, GFP_KERNEL | __GFP_NOWARN) == nullptr);
  CHECK(machine::messages.empty());
  for (int i = 0; i < 100; ++i) kmalloc_array(8, MiB, GFP_KERNEL);
  REQUIRE(machine::messages.size() == 10);
  CHECK(machine::messages[0] == "kmem: kmalloc_array(8388608) with flags 0xd0: allocation failure");
  machine::clock += 5'000'000'000;
  kmalloc(8 * MiB, GFP_ATOMIC);
  CHECK(machine::messages.size() == 11);

  kmem::detail::gfp::rate_limit<test::board<>> without_clock;
  int admitted = 0;
  for (int i = 0; i < 100; ++i) admitted += without_clock.admits() ? 1 : 0;
  CHECK(admitted == 13);
}

TEST_CASE_FIXTURE(booted, "gfp: __GFP_COLD passes over the block that was just freed") {
  void* warm = kmalloc(100, GFP_KERNEL);
  kfree(warm);
  void* cold = kmalloc(100, GFP_KERNEL | __GFP_COLD);
  void* usual = kmalloc(100, GFP_KERNEL);
  CHECK(cold != warm);
  CHECK(usual == warm);
  kfree(cold);
  kfree(usual);
}

TEST_CASE_FIXTURE(booted, "gfp: the flags choose the memory, and no special block enters a cache") {
  for (const size_t size : {size_t{8}, size_t{1000}, page, 3 * page, 72 * KiB}) {
    CAPTURE(size);
    for (int round = 0; round < 2; ++round) {
      CHECK(zone_for(GFP_KERNEL | GFP_DMA, NUMA_NO_NODE, size) == dma_zone);
      CHECK(zone_for(GFP_HIGHUSER, NUMA_NO_NODE, size) == high_zone);
      CHECK(zone_for(GFP_KERNEL, 1, size) == far_zone);
      CHECK(zone_for(GFP_KERNEL, NUMA_NO_NODE, size) == normal_zone);
    }
  }
}

TEST_CASE_FIXTURE(booted, "gfp: DMA memory is low, and in one piece") {
  for (const gfp_t zone : {GFP_DMA, GFP_DMA32}) {
    const hoard all = fill(GFP_KERNEL | zone, NUMA_NO_NODE, 20000);
    CHECK(all.blocks.size() > (zone == GFP_DMA ? 60 : 120));
    for (const void* p : all.blocks) {
      const uint64_t last = machine::physical_address(static_cast<const char*>(p) + 19999);
      CHECK(last == machine::physical_address(p) + 19999);
      CHECK(last < (zone == GFP_DMA ? 16 * MiB : uint64_t{1} << 32));
    }
  }
}

TEST_CASE_FIXTURE(booted, "gfp: high memory falls back to normal memory, and nothing falls back to it or to DMA") {
  hoard ordinary = fill(GFP_KERNEL);
  for (const void* p : ordinary.blocks)
    CHECK((machine_heap.zone_of(p) == normal_zone || machine_heap.zone_of(p) == far_zone));
  const hoard high = fill(GFP_HIGHUSER);
  CHECK(high.blocks.size() > 1500);
  ordinary.release();
  CHECK(zone_for(GFP_HIGHUSER) == normal_zone);
  CHECK(zone_for(GFP_KERNEL | GFP_DMA) == dma_zone);
}

TEST_CASE_FIXTURE(booted, "gfp: __GFP_THISNODE never falls back to another node") {
  constexpr gfp_t local = GFP_KERNEL | __GFP_THISNODE;
  CHECK(zone_for(local) == normal_zone);
  machine::current_node = 1;
  CHECK(zone_for(local) == far_zone);
  CHECK(zone_for(local, 0) == normal_zone);
  CHECK(zone_for(local | GFP_DMA) == -1);

  const hoard far = fill(local, 1);
  CHECK(zone_for(local) == -1);
  CHECK(zone_for(GFP_KERNEL, 1) == normal_zone);

  for (const int absent : {2, -2}) {
    CHECK(zone_for(GFP_KERNEL, absent) == normal_zone);
    CHECK(zone_for(local, absent) == -1);
  }
  test::check_panics([] { kmalloc_node(8, local | __GFP_NOFAIL, 2); }, {"kmalloc_node(8)", "no such memory"});
}

TEST_CASE("gfp: on a platform with no zones, the zone flags ask for ordinary memory") {
  for (const gfp_t flags : {GFP_KERNEL, GFP_DMA, GFP_HIGHUSER, __GFP_THISNODE}) {
    const kmem::placement where = kmem::detail::gfp::placement_of<test::board<>>(flags, NUMA_NO_NODE);
    CHECK((where.zone == 0 && !where.fall_back && where.physical.highest == UINT64_MAX));
  }
}

TEST_CASE_FIXTURE(booted, "linux: kfree_sensitive wipes all of a block") {
  for (const size_t size : {size_t{100}, size_t{5000}, large}) {
    void* p = kmalloc(size, GFP_KERNEL);
    const size_t usable = ksize(p);
    kfree_sensitive(std::memset(p, 0x5e, usable));
    CHECK(holds_only(p, usable, 0));
  }
}
