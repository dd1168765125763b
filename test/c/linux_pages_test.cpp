// The kvmalloc and vmalloc families, and the copies.
#include <linux/slab.h>
#include <linux/vmalloc.h>

#include <climits>

#include "rig.hpp"

using namespace rig;

static_assert(GFP_NOIO == __GFP_RECLAIM && gfpflags_allow_blocking(GFP_NOFS) && !gfpflags_allow_blocking(GFP_ATOMIC));
static_assert((__GFP_RETRY_MAYFAIL | __GFP_WRITE) <= __GFP_BITS_MASK);

namespace {

void free_either(void* p, size_t) { kvfree(p); }
void free_pages(void* p, size_t) { vfree(p); }

}  // namespace

TEST_CASE("linux: kvmalloc and vmalloc blocks are apart, and every zeroing form zeroes them") {
  const balanced scope;
  check_blocks([](size_t size) { return kvmalloc(size, GFP_KERNEL); }, free_either);
  check_blocks([](size_t size) { return kvmalloc_array(size, 1, GFP_TRANSHUGE); }, free_either);
  check_blocks([](size_t size) { return vmalloc_array(1, size); }, free_either);
  check_blocks([](size_t size) { return vmalloc_32(size); }, free_pages);
  check_zeroes([](size_t size) { return kvzalloc(size, GFP_KERNEL); }, free_either);
  check_zeroes([](size_t size) { return kvzalloc_node(size, GFP_KERNEL, 0); }, free_either);
  check_zeroes([](size_t size) { return kvcalloc(1, size, GFP_KERNEL); },
               [](void* p, size_t n) { kvfree_sensitive(p, n); });
  check_zeroes([](size_t size) { return vzalloc(size); }, free_pages);
  check_zeroes([](size_t size) { return vzalloc_node(size, 0); }, free_pages);
  check_zeroes([](size_t size) { return vcalloc(size, 1); }, free_pages);
}

TEST_CASE("linux: vmalloc gives whole pages, and vrealloc keeps them so") {
  const balanced scope;
  auto* p = static_cast<char*>(vmalloc_user(1));
  CHECK((is_aligned(p, page) && holds_only(p, page, 0)));
  std::memset(p, 1, page);
  p = static_cast<char*>(vrealloc(p, 10, GFP_KERNEL | __GFP_ZERO));
  p = static_cast<char*>(vrealloc(p, 5 * page + 1, GFP_KERNEL | __GFP_ZERO));
  CHECK((is_aligned(p, page) && holds_only(p, 10, 1) && holds_only(p + 10, 6 * page - 10, 0)));
  CHECK(vrealloc(p, SIZE_MAX - 1, GFP_KERNEL) == nullptr);
  CHECK(vrealloc(p, 0, GFP_KERNEL) == nullptr);
  CHECK(vmalloc(0) == nullptr);
  vfree(nullptr);
  if (checks_everything) check_panics([] { vfree(kmalloc(8, GFP_KERNEL)); }, {"vfree(", "not from vmalloc"});
}

TEST_CASE("linux: kvrealloc keeps the contents, and sizes that are too large give NULL") {
  const balanced scope;
  CHECK(kvmalloc(0, GFP_KERNEL) == ZERO_SIZE_PTR);
  auto* p = static_cast<char*>(kvrealloc(nullptr, 5000, GFP_KERNEL));
  p = static_cast<char*>(kvrealloc(std::memset(p, 1, 5000), MiB + 1, GFP_KERNEL | __GFP_ZERO));
  constexpr gfp_t certain = GFP_KERNEL | __GFP_NOFAIL | __GFP_NOWARN;
  for (const void* none : {kvrealloc(p, size_t{INT_MAX} + 1, certain), kvmalloc(size_t{INT_MAX} + 1, certain),
                           kvcalloc(SIZE_MAX / 2 + 2, 2, certain), __vcalloc(SIZE_MAX / 2 + 2, 2, certain),
                           vmalloc(SIZE_MAX - 100), kmemdup_array(p, SIZE_MAX / 2 + 2, 2, certain)}) {
    CHECK(none == nullptr);
  }
  CHECK(kmemdup_nul(p, SIZE_MAX, certain) == nullptr);
  CHECK((holds_only(p, 5000, 1) && holds_only(p + 5000, MiB + 1 - 5000, 0)));
  CHECK(kvrealloc(p, 0, GFP_KERNEL) == ZERO_SIZE_PTR);
}

TEST_CASE("linux: kmalloc_size_roundup is what ksize would say") {
  for (const size_t size : sizes) {
    const size_t rounded = kmalloc_size_roundup(size);
    const void* p = kmalloc(size, GFP_KERNEL);
    CHECK_MESSAGE((rounded >= size && (checks_size || under_asan || ksize(p) == rounded)), size);
    kfree(p);
  }
  for (const size_t size : {size_t{0}, size_t{KMALLOC_MAX_SIZE + 1}, SIZE_MAX}) {
    CHECK(kmalloc_size_roundup(size) == size);
  }
}

TEST_CASE("linux: copies of strings end where they should") {
  const balanced scope;
  const char unended[] = {'a', 'b', 'c'};
  const std::pair<const void*, std::string> copies[] = {
      {kstrndup(unended, 3, GFP_KERNEL), "abc"},        {kstrndup("ab", 100, GFP_KERNEL), "ab"},
      {kmemdup_nul(unended, 2, GFP_ATOMIC), "ab"},      {kmemdup_array("abc", 2, 2, GFP_KERNEL), "abc"},
      {kvmemdup("abc", 4, GFP_KERNEL), "abc"},          {kstrdup_const("abc", GFP_KERNEL), "abc"},
      {kasprintf(GFP_ATOMIC, "%s%d", "eth", 7), "eth7"}};
  for (const auto& [copy, expected] : copies) {
    CHECK(static_cast<const char*>(copy) == expected);
    kfree_const(copy);
  }
  kfree_const("a literal");
  CHECK((kstrndup(nullptr, 1, GFP_KERNEL) == nullptr && kmemdup_nul(nullptr, 1, GFP_KERNEL) == nullptr));
}

TEST_CASE("linux: the typed forms take a type or an expression") {
  const balanced scope;
  long* one = kzalloc_obj(*one);
  const long* many = kvzalloc_objs(long, 1000, GFP_NOFS);
  CHECK((*one == 0 && many[999] == 0));
  kfree(one);
  kvfree(many);
}
