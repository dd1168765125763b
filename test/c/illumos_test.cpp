// kmem_alloc(9F), and the string functions.
#include <sys/kmem.h>

#include "rig.hpp"

extern "C" char* illumos_caller();

using namespace rig;

static_assert(KM_SLEEP == 0 && KM_NOSLEEP == 1 && KM_PANIC == 2 && KM_PUSHPAGE == 4 && KM_NOSLEEP_LAZY == 9);

namespace {

hoard fill_heap(int flags = KM_NOSLEEP) {
  return {[=] { return kmem_alloc(1000, flags); }, [](void* p) { kmem_free(p, 1000); }};
}

}  // namespace

TEST_CASE("illumos: a C caller") {
  const balanced scope;
  char* text = illumos_caller();
  CHECK(std::string(text) == "0 0 4096");
  kmem_strfree(text);
}

TEST_CASE("illumos: blocks are aligned and apart, and kmem_zalloc zeroes them") {
  const balanced scope;
  check_blocks([](size_t size) { return kmem_alloc(size, KM_SLEEP); }, kmem_free);
  check_blocks([](size_t size) { return kmem_alloc(size, KM_NOSLEEP); }, kmem_free);
  check_zeroes([](size_t size) { return kmem_zalloc(size, KM_SLEEP); }, kmem_free);
  check_zeroes([](size_t size) { return kmem_zalloc(size, KM_NOSLEEP); }, kmem_free);
}

TEST_CASE("illumos: multiples of 64 and of a page are aligned to that") {
  for (const size_t unit : {size_t{64}, page}) {
    for (size_t size = unit; size <= 40 * unit; size += unit) {
      void* blocks[] = {kmem_alloc(size, KM_SLEEP), kmem_alloc(size, KM_SLEEP)};
      for (void* p : blocks) {
        CHECK_MESSAGE(is_aligned(p, unit), size);
        kmem_free(p, size);
      }
    }
  }
}

TEST_CASE("illumos: size 0 gives NULL, which may be freed with size 0") {
  const auto quiet = test::check_succeeds([] {
    for (const int flag : {KM_SLEEP, KM_NOSLEEP, KM_PANIC}) {
      test::expect(kmem_alloc(0, flag) == nullptr && kmem_zalloc(0, flag) == nullptr);
    }
    kmem_free(nullptr, 0);
  });
  CHECK(quiet.output == "");
}

TEST_CASE("illumos: a sleeping request for size 0 can be set to warn or panic") {
  const auto warned = test::check_succeeds([] {
    kmem_warn_zerosized = 1;
    test::expect(kmem_zalloc(0, KM_SLEEP) == nullptr && kmem_alloc(0, KM_NOSLEEP) == nullptr);
  });
  CHECK(warned.output == "kmem: kmem_zalloc(0): a request that may sleep has size 0\n");

  kmem_panic_zerosized = 1;
  for (const int flag : {KM_SLEEP, KM_PANIC, KM_NOSLEEP | KM_PANIC}) {
    check_panics([=] { kmem_alloc(0, flag); }, {"kmem_alloc(0)", "size 0"});
  }
  for (const int flag : {KM_NOSLEEP, KM_PUSHPAGE}) CHECK(kmem_alloc(0, flag) == nullptr);
  kmem_free(nullptr, 0);
  kmem_panic_zerosized = 0;
}

TEST_CASE("illumos: a size that wraps gives NULL or a panic") {
  for (const size_t size : wrapping_sizes) {
    CHECK(kmem_alloc(size, KM_NOSLEEP) == nullptr);
    CHECK(kmem_zalloc(size, KM_NOSLEEP | KM_PUSHPAGE) == nullptr);
    check_panics([=] { kmem_alloc(size, KM_SLEEP); }, {"kmem_alloc(" + std::to_string(size), "never be met"});
    check_panics([=] { kmem_zalloc(size, KM_SLEEP); }, {"kmem_zalloc(" + std::to_string(size), "never be met"});
  }
}

TEST_CASE("illumos: on a full heap KM_NOSLEEP fails, KM_PANIC panics and KM_SLEEP waits") {
  const balanced scope(4 * MiB);
  hoard full = fill_heap();
  CHECK(full.blocks.size() > (checks_size || under_asan ? 2800 : 3800));  // records take room
  CHECK(kmem_zalloc(1000, KM_NOSLEEP) == nullptr);
  for (const int flags : {KM_PANIC, KM_PANIC | KM_NOSLEEP}) {
    check_panics([=] { kmem_alloc(MiB, flags); }, {"kmem_alloc(1048576)", "out of memory"});
  }
  check_waits(full, [] {
    void* p = kmem_alloc(MiB, KM_SLEEP);
    kmem_free(p, MiB);
    return p != nullptr;
  });
}

TEST_CASE("illumos: only KM_PUSHPAGE reaches the emergency pool") {
  const balanced scope(4 * MiB);
  const hoard full = fill_heap();
  const hoard emergency = fill_heap(KM_NOSLEEP | KM_PUSHPAGE);
  CHECK(emergency.blocks.size() >= 32);
  CHECK(emergency.blocks.size() <= full.blocks.size() / 32);
}

TEST_CASE("illumos: kmem_avail follows the blocks, and kmem_reap empties the caches") {
  const balanced scope(8 * MiB);
  const size_t before = kmem_avail();
  CHECK(before > 7 * MiB);
  CHECK(before <= 8 * MiB);
  hoard full = fill_heap();
  CHECK(kmem_avail() < 64 * KiB);
  full.release();
  kmem_reap();
  CHECK(kmem_avail() == before);
  CHECK(kmem_debugging() == (checks_size ? 1 : 0));
}

TEST_CASE("illumos: KM_NOSLEEP and kmem_free are legal in an interrupt") {
  const balanced scope;
  as_interrupt([] { check_blocks([](size_t size) { return kmem_alloc(size, KM_NOSLEEP); }, kmem_free); });
}

TEST_CASE("illumos: a string's block is its length plus one") {
  const balanced scope;
  const std::string long_text(10000, 'x');
  for (const std::string& text : {std::string(), std::string("tank/home"), long_text}) {
    char* copy = kmem_strdup(text.c_str());
    char* printed = kmem_asprintf("%s@%d", copy, 7);
    CHECK(copy == text);
    CHECK(printed == text + "@7");
    kmem_free(copy, text.size() + 1);
    kmem_strfree(printed);
  }
  kmem_strfree(nullptr);
  check_panics([] { kmem_strdup(nullptr); }, {"kmem_strdup(NULL)", "the string is NULL"});
}

TEST_CASE("illumos: a heap that checks sizes names a wrong one") {
  if (!checks_size) return;
  check_panics([] { kmem_free(kmem_alloc(64, KM_SLEEP), 63); }, {"kmem_free(0x", ", 63)", "allocated with size 64"});
  check_panics([] { kmem_free(nullptr, 8); }, {"kmem_free(NULL, 8)", "only with size 0"});
}

TEST_CASE("illumos: the checked heap names each misuse that the page warns of") {
  if (!checks_everything) return;
  auto* p = static_cast<char*>(kmem_alloc(100, KM_SLEEP));
  const auto free_it = [=] { kmem_free(p, 100); };
  check_panics([=] { free_it(), free_it(); }, {"kmem_free(", "double free", "last freed at"});
  check_panics([=] { kmem_free(p + 48, 52); }, {"interior pointer", "offset 48"});
  check_panics([] { kmem_free(&kmem_warn_zerosized, 4); }, {"foreign pointer"});
  if (!under_asan) {
    check_panics([=] { p[100] = 1, free_it(); }, {"past the end", "offset 100"});
    check_panics([=] { free_it(), p[5] = 1, kmem_reap(); }, {"after free", "offset 5"});
  }
  free_it();

  check_panics([] { kmem_alloc(8, 0x101); }, {"kmem_alloc(8)", "unknown flags 0x100 in 0x101"});
  check_panics([] { kmem_zalloc(8, KM_NORMALPRI); }, {"kmem_zalloc(8)", "KM_NORMALPRI needs KM_NOSLEEP"});
  check_panics([] { as_interrupt([] { kmem_alloc(8, KM_SLEEP); }); }, {"kmem_alloc(8)", "in interrupt context"});
}
