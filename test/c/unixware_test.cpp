// kmem_alloc(D3), on a process's simulated physical memory.
#include "physreq.hpp"

extern "C" paddr_t unixware_caller();

using namespace rig;

namespace {

constexpr paddr_t isa_end = 16 * MiB;

}  // namespace

TEST_CASE("unixware: a C caller") {
  const paddr_t address = unixware_caller();
  CHECK((address != 0 && address < isa_end && address % (4 * page) == 0));
}

TEST_CASE("unixware: blocks are aligned and apart, and kmem_zalloc zeroes them") {
  const balanced scope;
  check_blocks([](size_t size) { return kmem_alloc(size, KM_SLEEP); }, kmem_free);
  check_zeroes([](size_t size) { return kmem_zalloc(size, KM_SLEEP); }, kmem_free);
  as_interrupt([] { check_blocks([](size_t size) { return kmem_alloc(size, KM_NOSLEEP); }, kmem_free); });
}

TEST_CASE("unixware: size 0 gives NULL, and a size that wraps gives NULL or a panic") {
  const prepared isa({.dmasize = 24}), any({});
  for (const int flag : {KM_SLEEP, KM_NOSLEEP}) {
    for (const auto allocate : {kmem_alloc, kmem_zalloc}) CHECK(allocate(0, flag) == nullptr);
    for (const auto allocate : {kmem_alloc_physreq, kmem_zalloc_physreq})
      CHECK(allocate(0, isa.request, flag) == nullptr);
  }
  kmem_free(nullptr, 0);
  check_panics([&] { kmem_alloc_physcontig(0, isa.request, KM_NOSLEEP); }, {"kmem_alloc_physcontig(0)", "illegal"});

  for (const size_t size : wrapping_sizes) {
    for (const auto allocate : {kmem_alloc, kmem_zalloc}) CHECK(allocate(size, KM_NOSLEEP) == nullptr);
    for (const auto allocate : {kmem_alloc_physreq, kmem_zalloc_physreq, kmem_alloc_physcontig}) {
      CHECK(allocate(size, isa.request, KM_NOSLEEP) == nullptr);
      CHECK(allocate(size, any.request, KM_NOSLEEP) == nullptr);
    }
    check_panics([=] { kmem_alloc(size, KM_SLEEP); }, {"kmem_alloc(", "never be met"});
    check_panics([&] { kmem_alloc_physcontig(size, any.request, KM_SLEEP); }, {"never be met"});
  }
  CHECK(ptob(3) == 3 * page);
  CHECK(kmem_alloc(ptob(SIZE_MAX / page + 2), KM_NOSLEEP) == nullptr);
}

TEST_CASE("unixware: on a full heap KM_NOSLEEP fails and KM_SLEEP waits") {
  const balanced scope(2 * MiB);
  hoard full([] { return kmem_alloc(1000, KM_NOSLEEP); }, [](void* p) { kmem_free(p, 1000); });
  const hoard requests([] { return physreq_alloc(KM_NOSLEEP); },
                       [](void* p) { physreq_free(static_cast<physreq_t*>(p)); });
  check_waits(full, [] {
    void* p = kmem_zalloc(MiB, KM_SLEEP);
    kmem_free(p, MiB);
    return p != nullptr;
  });
}

TEST_CASE("unixware: plain memory is below 16 MiB only up to DDI 5") {
  for (const size_t size : sizes) {
    void* p = kmem_alloc(size, KM_SLEEP);
    CHECK((kmem_physical_address(p) + size <= isa_end) == (ddi_version <= 5));
    kmem_free(p, size);
  }
}

TEST_CASE("unixware: a new physreq asks for nothing") {
  physreq_t* r = physreq_alloc(KM_NOSLEEP);
  CHECK(r->phys_align == 1);
  CHECK((r->phys_boundary | r->phys_dmasize | r->phys_max_scgth | r->phys_flags) == 0);
  physreq_free(r);
}

TEST_CASE("unixware: physical constraints are met") {
  const balanced scope;
  check_constraints_are_met();
}

TEST_CASE("unixware: physreq_prep refuses what cannot be met") {
  const device impossible[] = {
      {.align = 0},    {.align = 48},  {.boundary = 3000},          {.dmasize = 65},
      {.flags = 0x80}, {.dmasize = 8}, {.align = paddr_t{1} << 63}, {.align = isa_end, .dmasize = 24},
      {.dmasize = 16}};
  for (const device& d : impossible) CHECK_MESSAGE(!prepared(d).accepted, (&d - impossible));
}

TEST_CASE("unixware: a physreq must be prepared before its use, and after each change") {
  const auto check_refused = [](physreq_t* r) {
    check_panics([=] { kmem_alloc_physreq(8, r, KM_NOSLEEP); }, {"kmem_alloc_physreq(8)", "physreq_prep"});
  };
  const prepared refused({.align = 3});
  check_refused(refused.request);
  physreq_t* r = physreq_alloc(KM_SLEEP);
  check_refused(r);
  CHECK(physreq_prep(r, KM_NOSLEEP) == B_TRUE);
  r->phys_dmasize = 24;
  check_refused(r);
  physreq_free(r);
  check_panics([] { kmem_zalloc_physreq(8, nullptr, KM_SLEEP); }, {"the physreq is NULL"});
  check_panics([] { physreq_prep(nullptr, KM_SLEEP); }, {"physreq_prep(NULL)"});
  check_panics([] { physreq_free(nullptr); }, {"physreq_free(NULL)"});
}

TEST_CASE("unixware: a size that the constraints rule out fails, and does not wait for ever") {
  const struct {
    device d;
    size_t size;
  } cases[] = {{{.boundary = 256}, 257},
               {{.boundary = 64 * KiB}, 64 * KiB + 1},
               {{.dmasize = 24}, isa_end},
               {{.dmasize = 20}, 900 * KiB}};
  for (const auto& c : cases) {
    const prepared p(c.d);
    REQUIRE(p.accepted);
    CHECK(kmem_alloc_physreq(c.size, p.request, KM_NOSLEEP) == nullptr);
    const auto result = test::in_child([&] { kmem_alloc_physreq(c.size, p.request, KM_SLEEP); }, 20);
    CHECK_MESSAGE(result.says("never be met"), c.size);
  }
}

TEST_CASE("unixware: an exhausted DMA zone leaves ordinary memory working, and a sleeper waits for it") {
  const balanced scope;
  const prepared isa({.dmasize = 24});
  hoard dma([&] { return kmem_alloc_physreq(60000, isa.request, KM_NOSLEEP); }, [](void* p) { kmem_free(p, 60000); });
  CHECK(dma.blocks.size() * 60000 > 14 * MiB);
  CHECK(dma.blocks.size() * 60000 < isa_end);

  const prepared any({});
  void* ordinary = kmem_alloc_physreq(MiB, any.request, KM_NOSLEEP);
  CHECK(ordinary != nullptr);
  kmem_free(ordinary, MiB);

  check_waits(dma, [&] {
    void* p = kmem_alloc_physcontig(MiB, isa.request, KM_SLEEP);
    const bool low = kmem_physical_address(p) < isa_end;
    kmem_free_physcontig(p, MiB);
    return low;
  });
}

TEST_CASE("unixware: a freed DMA block never comes back as ordinary memory") {
  const prepared isa({.dmasize = 24}), any({});
  for (const size_t size : sizes) {
    kmem_free(kmem_alloc_physreq(size, any.request, KM_SLEEP), size);
    kmem_free(kmem_alloc_physreq(size, isa.request, KM_SLEEP), size);
    void* p = kmem_alloc_physreq(size, any.request, KM_SLEEP);
    CHECK(kmem_physical_address(p) >= isa_end);
    kmem_free(p, size);
  }
}

TEST_CASE("unixware: checked heaps name a wrong size and bad flags") {
  if (!checks_size) return;
  const prepared isa({.align = 8192, .dmasize = 24});
  check_panics([] { kmem_free(kmem_alloc(64, KM_SLEEP), 65); }, {"kmem_free(", "allocated with size 64"});
  check_panics([&] { kmem_free_physcontig(kmem_alloc_physcontig(5000, isa.request, KM_SLEEP), 4999); },
               {"kmem_free_physcontig(", "allocated with size 5000"});
  check_panics([] { kmem_free(nullptr, 8); }, {"kmem_free(NULL, 8)"});
  if (!checks_everything) return;
  check_panics([] { kmem_alloc(8, 2); }, {"kmem_alloc(8)", "unknown flags 0x2"});
  check_panics([&] { kmem_alloc_physreq(8, isa.request, 4); }, {"kmem_alloc_physreq(8)", "unknown flags 0x4"});
  check_panics([&] { physreq_prep(isa.request, 4); }, {"physreq_prep()", "unknown flags 0x4"});
  check_panics([] { as_interrupt([] { kmem_alloc(8, KM_SLEEP); }); }, {"in interrupt context"});
}
