// kmem(9).
#include <sys/kmem.h>

#include "rig.hpp"

extern "C" char* netbsd_caller();

using namespace rig;

static_assert(KM_SLEEP == 1 && KM_NOSLEEP == 2);

namespace {

constexpr decltype(&kmem_alloc) allocators[] = {kmem_alloc, kmem_zalloc, kmem_intr_alloc, kmem_intr_zalloc};

/// Frees a string by the size that the page promises.
std::string consumed(char* text) {
  std::string copy = text;
  kmem_free(text, copy.size() + 1);
  return copy;
}

}  // namespace

TEST_CASE("netbsd: a C caller") { CHECK(consumed(netbsd_caller()) == "wm0"); }

TEST_CASE("netbsd: blocks are aligned and apart, and the zalloc functions zero them") {
  const balanced scope;
  check_blocks([](size_t size) { return kmem_alloc(size, KM_SLEEP); }, kmem_free);
  check_zeroes([](size_t size) { return kmem_zalloc(size, KM_NOSLEEP); }, kmem_free);
  check_blocks([](size_t size) { return kmem_intr_alloc(size, KM_SLEEP); }, kmem_free);
  as_interrupt([] {
    check_blocks([](size_t size) { return kmem_intr_alloc(size, KM_NOSLEEP); }, kmem_intr_free);
    check_zeroes([](size_t size) { return kmem_intr_zalloc(size, KM_NOSLEEP); }, kmem_intr_free);
  });
}

TEST_CASE("netbsd: on a full heap KM_NOSLEEP fails and KM_SLEEP waits") {
  const balanced scope(2 * MiB);
  const std::string text(100 * KiB, 'x');
  const auto fill = [] {
    return hoard([] { return kmem_alloc(1000, KM_NOSLEEP); }, [](void* p) { kmem_free(p, 1000); });
  };
  {
    hoard full = fill();
    for (const auto allocate : allocators) CHECK(allocate(1000, KM_NOSLEEP) == nullptr);
    size_t size = 77;
    CHECK(kmem_strdupsize(text.c_str(), &size, KM_NOSLEEP) == nullptr);
    CHECK(size == 77);
    CHECK(kmem_strdup(text.c_str(), KM_NOSLEEP) == nullptr);
    CHECK(kmem_strndup(text.c_str(), 64 * KiB, KM_NOSLEEP) == nullptr);
    CHECK(kmem_tmpbuf_alloc(1000, &size, sizeof size, KM_NOSLEEP) == nullptr);
    check_waits(full, [&] { return consumed(kmem_strdup(text.c_str(), KM_SLEEP)) == text; });
  }
  hoard full = fill();
  check_waits(full, [&] { return consumed(kmem_asprintf("%s", text.c_str())) == text; });
}

TEST_CASE("netbsd: size 0, bad flags and a size that wraps") {
  for (const auto allocate : allocators) {
    check_panics([=] { allocate(0, KM_NOSLEEP); }, {"alloc(0)", "size 0 is illegal"});
    check_panics([=] { allocate(8, 0); }, {"alloc(8)", "flags 0x0", "exactly one"});
    check_panics([=] { allocate(8, KM_SLEEP | KM_NOSLEEP); }, {"flags 0x3", "exactly one"});
    check_panics([=] { allocate(8, KM_SLEEP | 0x10); }, {"unknown flags 0x10"});
    check_panics([=] { allocate(SIZE_MAX, KM_SLEEP); }, {"never be met"});
    for (const size_t size : wrapping_sizes) CHECK(allocate(size, KM_NOSLEEP) == nullptr);
  }
  for (const auto release : {kmem_free, kmem_intr_free}) {
    check_panics([=] { release(nullptr, 8); }, {"free(NULL, 8)", "freeing NULL is illegal"});
    check_panics([=] { release(nullptr, 0); }, {"free(NULL, 0)", "freeing NULL is illegal"});
    check_panics([=] { release(kmem_alloc(8, KM_SLEEP), 0); }, {", 0)", "size 0 is illegal"});
  }
  check_panics([] { kmem_strdup("a", 0); }, {"kmem_strdup(", "exactly one"});
  check_panics([] { kmem_strdup(nullptr, KM_SLEEP); }, {"kmem_strdup(NULL)", "the string is NULL"});
  check_panics([] { kmem_strndup("a", 0, KM_SLEEP); }, {"kmem_strndup(", "maxlen 0 is illegal"});
}

TEST_CASE("netbsd: the plain functions panic in an interrupt") {
  static char* text;
  text = kmem_strdup("a", KM_SLEEP);
  const auto check = [](const std::string& name, void (*code)()) {
    check_panics([=] { as_interrupt(code); }, {"kmem: " + name + "(", "interrupt context"});
  };
  check("kmem_alloc", [] { kmem_alloc(8, KM_NOSLEEP); });
  check("kmem_zalloc", [] { kmem_zalloc(8, KM_NOSLEEP); });
  check("kmem_free", [] { kmem_free(text, 2); });
  check("kmem_asprintf", [] { kmem_asprintf("a"); });
  check("kmem_strdupsize", [] { kmem_strdupsize("a", nullptr, KM_NOSLEEP); });
  check("kmem_strdup", [] { kmem_strdup("a", KM_NOSLEEP); });
  check("kmem_strndup", [] { kmem_strndup("a", 1, KM_NOSLEEP); });
  check("kmem_strfree", [] { kmem_strfree(text); });
  check("kmem_tmpbuf_alloc", [] { kmem_tmpbuf_alloc(8, nullptr, 0, KM_NOSLEEP); });
  check("kmem_tmpbuf_free", [] { kmem_tmpbuf_free(text, 2, nullptr); });
  if (checks_everything) check("kmem_intr_alloc", [] { kmem_intr_alloc(8, KM_SLEEP); });
  kmem_strfree(text);
}

TEST_CASE("netbsd: strings") {
  const balanced scope;
  size_t size = 0;
  CHECK(consumed(kmem_strdupsize("wd0a", &size, KM_SLEEP)) == "wd0a");
  CHECK(size == 5);
  CHECK(consumed(kmem_strdupsize("", nullptr, KM_NOSLEEP)) == "");
  CHECK(consumed(kmem_strdup("wd0a", KM_SLEEP)) == "wd0a");
  CHECK(consumed(kmem_strndup("wd0a", 3, KM_SLEEP)) == "wd0");
  CHECK(consumed(kmem_strndup("wd0a", SIZE_MAX, KM_SLEEP)) == "wd0a");
  const std::vector<char> unterminated(3, 'x');
  CHECK(consumed(kmem_strndup(unterminated.data(), 3, KM_SLEEP)) == "xxx");

  CHECK(consumed(kmem_asprintf("%s%d: %#06x", "wm", -1, 255U)) == "wm-1: 0x00ff");
  CHECK(consumed(kmem_asprintf("%s", "")) == "");
  CHECK(consumed(kmem_asprintf("%20000d", 1)) == std::string(19999, ' ') + "1");
  CHECK(consumed(kmem_asprintf("ab%c%500d", 0, 1)) == "ab");

  kmem_strfree(kmem_strndup("wd0a", 2, KM_SLEEP));
  kmem_strfree(nullptr);
}

TEST_CASE("netbsd: a temporary buffer is the stack buffer whenever it fits") {
  const balanced scope;
  char stack[64];
  for (const size_t size : {size_t{0}, size_t{1}, sizeof stack, sizeof stack + 1, MiB}) {
    void* p = kmem_tmpbuf_alloc(size, stack, sizeof stack, KM_SLEEP);
    CHECK((p == stack) == (size <= sizeof stack));
    std::memset(p, 1, size);
    kmem_tmpbuf_free(p, size, stack);
  }
}

TEST_CASE("netbsd: KMEM_SIZE catches a difference of one byte, at every size") {
  if (!checks_size) return;
  for (const size_t size : {size_t{2}, size_t{100}, page, size_t{70000}, 3 * MiB}) {
    for (const size_t wrong : {size - 1, size + 1}) {
      check_panics([=] { kmem_free(kmem_alloc(size, KM_SLEEP), wrong); },
                   {", " + std::to_string(wrong) + ")", "allocated with size " + std::to_string(size)});
    }
  }
  char* text = kmem_strdup("/dev/wd0a", KM_SLEEP);
  check_panics([=] { text[4] = '\0', kmem_strfree(text); }, {"kmem_strfree(", ", 5)", "allocated with size 10"});
  kmem_strfree(text);
}
