// A user's own policies and sources behind the illumos functions.
#include <kmem/c/illumos.hpp>

#include "machine.hpp"

using namespace rig;

namespace {

struct ledger {
  int sleeping = 0, non_sleeping = 0, blocks = 0;
  size_t umem_bytes = 0;
  kmem::request last;
} book;

template <class Policy>
struct counted {
  int* calls;

  kmem::block acquire(auto attempt) const noexcept {
    ++*calls;
    return Policy::acquire(attempt);
  }
};

/// Has only the members that a PageSource must have.
struct own_source {
  static constexpr size_t page_size = page;
  ledger* log;

  kmem::block allocate(kmem::layout shape, const kmem::request& terms) const noexcept {
    log->last = terms;
    const kmem::block b = machine_heap.allocate(shape, terms);
    log->blocks += b ? 1 : 0;
    return b;
  }

  void deallocate(void* p, kmem::layout shape, kmem::caller from) const noexcept {
    --log->blocks;
    machine_heap.deallocate(p, shape, from);
  }
};

/// Stands for a kernel's page allocator.
struct own_pages {
  static constexpr size_t page_size = page;
  ledger* log;

  kmem::block allocate(kmem::layout shape, const kmem::request& terms) const noexcept {
    log->umem_bytes += shape.size;
    return machine_heap.allocate(shape, terms, {.zone = high_zone});
  }

  void deallocate(void* p, kmem::layout shape, kmem::caller) const noexcept {
    log->umem_bytes -= shape.size;
    machine_heap.deallocate_any(p);
  }
};

struct binding : kmem::c_binding<machine_heap> {
  static constexpr counted<kmem::may_sleep> sleeping{&book.sleeping};
  static constexpr counted<kmem::no_sleep> non_sleeping{&book.non_sleeping};
  static constexpr kmem::scrubbed zero{};
  static constexpr kmem::aligned<128> alignment{};
  static constexpr own_source source{&book};
  static constexpr own_pages umem{&book};
};

}  // namespace

KMEM_DEFINE_ILLUMOS_API_WITH(binding)

TEST_CASE_FIXTURE(booted, "binding: the user's policies and source stand behind kmem_alloc") {
  book = {};
  void* blocks[] = {kmem_alloc(40, KM_SLEEP), kmem_alloc(40, KM_NOSLEEP), kmem_zalloc(40, KM_NOSLEEP)};
  CHECK(book.sleeping == 1);
  CHECK(book.non_sleeping == 2);
  CHECK(book.blocks == 3);
  for (void* p : blocks) {
    CHECK(is_aligned(p, 128));
    CHECK(holds_only(p, 40, 0));
    kmem_free(std::memset(p, 0x5e, 40), 40);
    CHECK(holds_only(p, 40, 0));
  }
  char* secret = kmem_asprintf("key=%d", 1234);
  kmem_strfree(secret);
  CHECK(holds_only(secret, 9, 0));
  kmem_free(nullptr, 0);
  CHECK(book.blocks == 0);
}

TEST_CASE_FIXTURE(booted, "binding: the user's source hears what the flags ask") {
  using kmem::effort;
  const auto asks = [](int flags, effort up_to, bool may_fail, bool emergency) {
    kmem_free(kmem_alloc(8, flags), 8);
    return book.last.up_to == up_to && book.last.may_fail == may_fail && book.last.emergency == emergency;
  };
  CHECK(asks(KM_SLEEP, effort::wait, false, false));
  CHECK(asks(KM_PUSHPAGE, effort::wait, false, true));
  CHECK(asks(KM_PANIC, effort::reclaim, false, false));
  CHECK(asks(KM_NOSLEEP, effort::flush, true, false));
  CHECK(asks(KM_NOSLEEP | KM_PANIC, effort::flush, false, false));
  CHECK(asks(KM_NOSLEEP_LAZY, effort::at_hand, true, false));
}

TEST_CASE_FIXTURE(booted, "illumos: KM_NOSLEEP flushes the caches before it fails, and KM_NOSLEEP_LAZY does not") {
  const hoard other_node([] { return machine_heap.allocate({page}, test::no_sleep, {.zone = far_zone}).data; },
                         [](void* p) { machine_heap.deallocate_any(p); });
  hoard full([] { return kmem_alloc(1000, KM_NOSLEEP); }, [](void* p) { kmem_free(p, 1000); });
  full.release();
  // The freed blocks that the caches keep now stand in the way of one that needs nearly the whole zone.
  const size_t size = machine_heap.available() + page;
  CHECK(kmem_alloc(size, KM_NOSLEEP_LAZY) == nullptr);
  void* p = kmem_alloc(size, KM_NOSLEEP);
  CHECK(p != nullptr);
  kmem_free(p, size);
}

TEST_CASE_FIXTURE(booted, "binding: the user's pages stand behind ddi_umem_alloc, and are exported piece by piece") {
  book = {};
  ddi_umem_cookie_t cookie = nullptr;
  auto* data = static_cast<char*>(ddi_umem_alloc(60 * page - 1, DDI_UMEM_SLEEP, &cookie));
  CHECK(book.umem_bytes == 60 * page);
  CHECK(holds_only(data, 60 * page, 0));
  CHECK(kmem_umem_locked(cookie) == 1);

  struct walk {
    char* next;
    int extents;
  } seen{data + page, 0};
  const auto map = [](const kmem_umem_extent_t* extent, void* argument) {
    auto& w = *static_cast<walk*>(argument);
    CHECK((extent->address == w.next && extent->file == -1));
    for (size_t offset = 0; offset < extent->size; offset += page, w.next += page) {
      CHECK(machine::physical_address(w.next) == extent->position + offset);
    }
    ++w.extents;
    return 0;
  };
  CHECK(kmem_umem_export(cookie, page, 59 * page, map, &seen) == 0);
  CHECK(seen.next == data + 60 * page);
  CHECK((seen.extents == 3 || seen.extents == 4));

  std::memset(data, 0x5e, 60 * page);
  ddi_umem_free(cookie);
  CHECK(holds_only(data, 60 * page, 0));
  CHECK((book.umem_bytes == 0 && book.blocks == 0));
}
