// Physical constraints, on pages that are not in virtual order.
#include <kmem/c/unixware.hpp>

#include "machine.hpp"
#include "physreq.hpp"

using namespace rig;

namespace {

struct binding : kmem::c_binding<machine_heap> {
  static constexpr kmem::scrubbed zero{};
  static constexpr int ddi_version = 4;
};

}  // namespace

KMEM_DEFINE_UNIXWARE_API_WITH(binding)

TEST_CASE_FIXTURE(booted, "physreq: constraints are met on scattered pages") { check_constraints_are_met(); }

TEST_CASE_FIXTURE(booted, "physreq: constraints are met until the memory is gone") {
  static constexpr size_t size = 5 * page;
  for (const device d : {device{16384, 32768, 32, PREQ_PHYSCONTIG}, device{1, 65536, 24}, device{1, 0, 28}}) {
    const prepared p(d);
    const hoard all([&] { return kmem_alloc_physreq(size, p.request, KM_NOSLEEP); },
                    [](void* b) { kmem_free(b, size); });
    CHECK(all.blocks.size() > 40);
    for (const void* block : all.blocks) check_pieces(block, size, d);
  }
}

TEST_CASE_FIXTURE(booted, "physreq: no more pieces than the device can list") {
  const prepared any({}), one({.max_scgth = 1});
  constexpr size_t longest = 24 * page;
  void* scattered = kmem_alloc_physreq(3 * longest, any.request, KM_SLEEP);
  void* whole = kmem_alloc_physreq(longest, one.request, KM_SLEEP);
  CHECK(check_pieces(scattered, 3 * longest, {}) >= 3);
  CHECK(check_pieces(whole, longest, {}) == 1);
  kmem_free(scattered, 3 * longest);
  kmem_free(whole, longest);

  CHECK(kmem_alloc_physcontig(longest + 1, any.request, KM_NOSLEEP) == nullptr);
  test::check_panics([&] { kmem_alloc_physcontig(longest + 1, any.request, KM_SLEEP); }, {"never be met"});
}

TEST_CASE_FIXTURE(booted, "physreq: physreq_prep knows the machine's memory") {
  CHECK(prepared({.dmasize = 22}).accepted);
  CHECK(!prepared({.dmasize = 20}).accepted);
  CHECK(!prepared({.align = 32 * MiB}).accepted);
}

TEST_CASE_FIXTURE(booted, "unixware: under DDI 4 plain memory suits ISA, and is contiguous if possible") {
  for (const size_t size : {size_t{100}, size_t{3000}, page, 20 * page, 30 * page}) {
    void* blocks[6];
    for (void*& p : blocks) {
      p = kmem_alloc(size, KM_SLEEP);
      CHECK((check_pieces(p, size, {.dmasize = 24}) == 1) == (size <= 24 * page));
    }
    for (void* p : blocks) {
      kmem_free(std::memset(p, 0x5e, size), size);
      CHECK(holds_only(p, size, 0));
    }
  }
}

TEST_CASE_FIXTURE(booted, "unixware: before the system is running, KM_SLEEP panics in place of waiting") {
  const auto exhaust = [] {
    for (;;) kmem_alloc(10000, KM_SLEEP);
  };
  test::check_panics(exhaust, {"the caller went to sleep"});
  machine::where = kmem::context::starting;
  kmem_free(kmem_alloc(10000, KM_SLEEP), 10000);
  test::check_panics(exhaust, {"kmem_alloc(10000)", "before the system is running"});
}

TEST_CASE_FIXTURE(booted, "physical_source: C++ callers have the same constraints") {
  using source = kmem::physical_source<machine_heap>;
  kmem::allocator<kmem::no_sleep, kmem::zeroed, kmem::aligned<64>, source> rings{
      .source = source({.alignment = 8192, .boundary = 65536, .highest = UINT32_MAX, .contiguous = true})};
  for (const size_t size : {size_t{1}, size_t{50000}}) {
    void* p = rings.allocate(size);
    check_pieces(p, size, {8192, 65536, 32, PREQ_PHYSCONTIG});
    CHECK(holds_only(p, size, 0));
    CHECK(machine_heap.zone_of(p) == normal_zone);
    rings.deallocate(p, size);
  }
  CHECK(rings.source.could_ever_allocate({65536}));
  CHECK(!rings.source.could_ever_allocate({65537}));
  test::check_panics([] { (void)source({.alignment = 3}).allocate({8}, {}); }, {"no power of two"});
}
