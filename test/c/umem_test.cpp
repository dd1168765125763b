// ddi_umem_alloc(9F), and export.
#include <fcntl.h>
#include <linux/capability.h>
#include <sys/mman.h>
#include <sys/sunddi.h>
#include <sys/syscall.h>

#include "common/process.hpp"
#include "rig.hpp"

using namespace rig;
using test::expect;

static_assert(DDI_UMEM_SLEEP == 0 && DDI_UMEM_NOSLEEP == 1 && DDI_UMEM_PAGEABLE == 2);

namespace {

struct umem {
  ddi_umem_cookie_t cookie = &cookie;  // not null, so that a failure has to clear it
  char* data;

  explicit umem(size_t size, int flag = DDI_UMEM_SLEEP)
      : data(static_cast<char*>(ddi_umem_alloc(size, flag, &cookie))) {}
  umem(const umem&) = delete;
  ~umem() { ddi_umem_free(cookie); }
};

using test::locked_bytes;

/// Root ignores the limit unless it gives up the capability too.
void limit_locking(size_t bytes) {
  __user_cap_header_struct header{_LINUX_CAPABILITY_VERSION_3, 0};
  __user_cap_data_struct none[2]{};
  const rlimit limit{bytes, bytes};
  expect(setrlimit(RLIMIT_MEMLOCK, &limit) == 0 && syscall(SYS_capset, &header, none) == 0);
}

struct exported {
  int status;
  std::vector<kmem_umem_extent_t> extents;

  exported(const umem& memory, size_t offset, size_t length) {
    const auto note = [](const kmem_umem_extent_t* extent, void* self) {
      static_cast<exported*>(self)->extents.push_back(*extent);
      return 0;
    };
    status = kmem_umem_export(memory.cookie, offset, length, note, this);
  }
};

std::atomic<int> signals_handled, signals_failed;

void use_umem_in_interrupt() {
  static ddi_umem_cookie_t kept = nullptr;
  ddi_umem_free(kept);
  void* p = ddi_umem_alloc(5000, DDI_UMEM_NOSLEEP, &kept);
  if (p != nullptr) {
    expect(holds_only(p, 2 * page, 0));
    std::memset(p, 0xee, 2 * page);
  }
  ++(p != nullptr ? signals_handled : signals_failed);
}

}  // namespace

TEST_CASE("umem: whole zeroed pages, page-aligned") {
  const balanced scope;
  for (const int flag : {DDI_UMEM_SLEEP, DDI_UMEM_NOSLEEP, DDI_UMEM_PAGEABLE, DDI_UMEM_NOSLEEP | DDI_UMEM_PAGEABLE}) {
    for (const size_t size : sizes) {
      const umem memory(size, flag);
      const size_t whole = (size + page - 1) / page * page;
      REQUIRE(memory.data != nullptr);
      CHECK(is_aligned(memory.data, page));
      CHECK(kmem_umem_size(memory.cookie) == whole);
      CHECK(holds_only(memory.data, whole, 0));
      std::memset(memory.data, 0xa5, whole);
    }
  }
}

TEST_CASE("umem: size 0 and sizes that wrap give NULL and no cookie") {
  const balanced scope;
  const auto check_nothing = [](const umem& memory) { CHECK((memory.data == nullptr && memory.cookie == nullptr)); };
  for (const int flag : {DDI_UMEM_SLEEP, DDI_UMEM_NOSLEEP, DDI_UMEM_PAGEABLE}) check_nothing(umem(0, flag));
  for (const size_t size : wrapping_sizes) {
    check_nothing(umem(size, DDI_UMEM_NOSLEEP));
    check_panics([=] { const umem memory(size); }, {"ddi_umem_alloc(", "never be met"});
  }
  check_panics([] { ddi_umem_alloc(1, DDI_UMEM_SLEEP, nullptr); }, {"ddi_umem_alloc(1)", "cookiep is NULL"});
}

TEST_CASE("umem: on a full heap DDI_UMEM_NOSLEEP fails and DDI_UMEM_SLEEP waits") {
  const balanced scope(2 * MiB);
  const auto allocate = [] {
    ddi_umem_cookie_t cookie = nullptr;
    ddi_umem_alloc(64 * KiB, DDI_UMEM_NOSLEEP | DDI_UMEM_PAGEABLE, &cookie);
    return cookie;
  };
  hoard full(allocate, ddi_umem_free);
  CHECK(full.blocks.size() >= 24);
  check_waits(full, [] { return umem(MiB).data != nullptr; });
}

TEST_CASE("umem: pages are locked unless they are pageable" * doctest::skip(under_asan || under_tsan)) {
  test::check_succeeds([] {
    limit_locking(16 * page);
    const umem first(page), pageable(4 * page, DDI_UMEM_PAGEABLE);
    expect(kmem_umem_locked(first.cookie) == 1 && kmem_umem_locked(pageable.cookie) == 0 && locked_bytes() == page);
    // Locks do not nest, so a free must unlock its own pages and no neighbour's.
    for (int i = 0; i < 100; ++i) {
      const umem second(page + 1, DDI_UMEM_NOSLEEP);
      expect(kmem_umem_locked(second.cookie) == 1 && locked_bytes() == 3 * page);
    }
    expect(locked_bytes() == page);

    errno = EDOM;
    const umem refused(32 * page);
    expect(errno == EDOM && holds_only(refused.data, 32 * page, 0));
    expect(kmem_umem_locked(refused.cookie) == 0 && locked_bytes() == page);
  });
}

TEST_CASE("umem: DDI_UMEM_NOSLEEP and ddi_umem_free work in a signal handler that interrupts them") {
  test::check_succeeds([] {
    std::signal(SIGUSR1, [](int) { as_interrupt(use_umem_in_interrupt); });
    const umem first_use(page);
    sigevent event{};
    event.sigev_notify = SIGEV_SIGNAL;
    event.sigev_signo = SIGUSR1;
    timer_t timer{};
    const itimerspec often{{0, 500000}, {0, 500000}};
    expect(timer_create(CLOCK_MONOTONIC, &event, &timer) == 0 && timer_settime(timer, 0, &often, nullptr) == 0);
    while (signals_handled + signals_failed < 1000) {
      const umem memory(2 * page, DDI_UMEM_PAGEABLE);
      expect(holds_only(memory.data, 2 * page, 0));
      std::memset(memory.data, 0x11, 2 * page);
    }
    timer_delete(timer);
    expect(signals_failed < 10);
  });
}

TEST_CASE("umem: export refuses a range that is empty, unaligned or past the end") {
  const umem memory(2 * page + 1);
  const size_t top = SIZE_MAX - page + 1;
  const size_t ranges[][2] = {{0, 0},        {0, 4 * page}, {page, 3 * page}, {3 * page, page}, {1, page},
                              {0, page + 1}, {top, page},   {page, top},      {top, 2 * page},  {3 * page, 0}};
  for (const auto& range : ranges) {
    const exported refused(memory, range[0], range[1]);
    CHECK(refused.status == KMEM_UMEM_BAD_RANGE);
    CHECK(refused.extents.empty());
  }

  const exported tail(memory, page, 2 * page);
  CHECK(tail.status == 0);
  REQUIRE(tail.extents.size() == 1);
  CHECK(tail.extents[0].address == memory.data + page);
  CHECK(tail.extents[0].size == 2 * page);
  CHECK(tail.extents[0].position == (shares_umem ? page : physical_address(memory.data + page)));
  CHECK((tail.extents[0].file >= 0) == shares_umem);

  CHECK(kmem_umem_export(memory.cookie, 0, page, [](auto*, void*) { return EACCES; }, nullptr) == EACCES);
  check_panics([&] { kmem_umem_export(memory.cookie, 0, page, nullptr, nullptr); }, {"map is NULL"});
  check_panics([] { kmem_umem_export(nullptr, 0, page, nullptr, nullptr); }, {"kmem_umem_export(NULL"});
}

TEST_CASE("umem: a second process maps exported pages") {
  if (!shares_umem) return;
  const balanced scope;
  {
    const umem earlier(3 * page);
    std::memset(earlier.data, 0x5e, 3 * page);
  }
  const umem memory(2 * page + 1);
  std::memcpy(memory.data + page, "ping", 4);
  const kmem_umem_extent_t extent = exported(memory, page, 2 * page).extents.at(0);

  test::check_succeeds([&] {
    // Without the mapping that it inherited, this process has only the file.
    expect(munmap(memory.data, 3 * page) == 0);
    const auto position = static_cast<off_t>(extent.position);
    auto* view =
        static_cast<char*>(mmap(nullptr, extent.size, PROT_READ | PROT_WRITE, MAP_SHARED, extent.file, position));
    expect(view != MAP_FAILED && std::memcmp(view, "ping", 4) == 0 && holds_only(view + 4, extent.size - 4, 0));
    std::memcpy(view + page, "pong", 4);
    expect(lseek(extent.file, 0, SEEK_END) == 3 * page && ftruncate(extent.file, 0) != 0);
  });
  CHECK(std::string(memory.data + 2 * page) == "pong");
}

TEST_CASE("umem: a mapping that outlives its block is cut off from the heap") {
  if (!shares_umem) return;
  void* view = nullptr;
  const char* address = nullptr;
  int file = -1;
  {
    const umem memory(page);
    address = memory.data;
    file = exported(memory, 0, page).extents.at(0).file;
    view = mmap(nullptr, page, PROT_READ, MAP_SHARED, file, 0);
  }
  REQUIRE(view != MAP_FAILED);
  CHECK(fcntl(file, F_GETFD) == -1);
  void* reused = kmem_alloc(page, KM_SLEEP);
  REQUIRE(reused == address);
  std::memset(reused, 0x5e, page);
  CHECK(holds_only(view, page, 0));
  kmem_free(reused, page);
  munmap(view, page);
}

TEST_CASE("umem: with no descriptor left, the memory works and only its export fails") {
  if (!shares_umem) return;
  const auto result = test::check_succeeds([] {
    rlimit usual{};
    expect(getrlimit(RLIMIT_NOFILE, &usual) == 0);
    const rlimit none{0, usual.rlim_max};
    expect(setrlimit(RLIMIT_NOFILE, &none) == 0);
    const umem memory(page);
    expect(setrlimit(RLIMIT_NOFILE, &usual) == 0);
    expect(holds_only(memory.data, page, 0) && exported(memory, 0, page).status == KMEM_UMEM_NOT_SHARED);
  });
  CHECK(result.says("cannot be exported: errno " + std::to_string(EMFILE)));
}

TEST_CASE("umem: the checked heap names a stale cookie, an overrun and bad flags") {
  if (!checks_everything) return;
  const umem memory(100);
  const auto free_it = [&] { ddi_umem_free(memory.cookie); };
  check_panics([&] { free_it(), free_it(); }, {"ddi_umem_free(", "stale", "allocated at", "last freed at"});
  check_panics([&] { free_it(), exported(memory, 0, page); }, {"kmem_umem_export(", "stale"});
  check_panics([&] { ddi_umem_free(memory.data); }, {"ddi_umem_free(", "allocated with size 4096"});
  check_panics([] { ddi_umem_free(reinterpret_cast<void*>(0x1230)); }, {"ddi_umem_free(0x1230", "foreign pointer"});
  if (!under_asan) {
    check_panics([&] { memory.data[page] = 1, free_it(); }, {"ddi_umem_free(", "past the end", "offset 4096"});
    check_panics([&] { memory.data[-1] = 1, free_it(); }, {"ddi_umem_free(", "before the start", "offset -1"});
  }
  check_panics([] { const umem other(1, 0x4); }, {"ddi_umem_alloc(1)", "unknown flags 0x4"});
  check_panics([] { as_interrupt([] { const umem other(1); }); }, {"ddi_umem_alloc(", "in interrupt context"});
}
