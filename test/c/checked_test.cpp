// The controls that a checked target gives to C.
#include <kmem/c/checked.h>
#include <kmem/compat/linux/linux/mempool.h>

#include "rig.hpp"

using test::expect;

namespace {

constexpr gfp_t quiet = GFP_KERNEL | __GFP_NOWARN;

void probe(void* is_careful) {
  kmem_cache* cache = kmem_cache_create("rings", 64, 0, 0, nullptr);
  mempool_t* pool = cache != nullptr ? mempool_create_slab_pool(2, cache) : nullptr;
  void* first = kmalloc(24, quiet);
  void* second = kmalloc(8, quiet);
  if (second != nullptr || is_careful != nullptr) kfree(first);
  kfree(second);
  mempool_destroy(pool);
  kmem_cache_destroy(cache);
}

}  // namespace

TEST_CASE("checked target: requests fail when they are told to") {
  kmem_check_fail_nth(2);
  const void* blocks[] = {kmalloc(8, quiet), kmalloc(8, quiet), kmalloc(8, quiet)};
  CHECK((blocks[0] != nullptr && blocks[1] == nullptr && blocks[2] != nullptr));
  kmem_check_fail_share(1, 1, 7);
  CHECK(kvmalloc(10000, quiet) == nullptr);
  CHECK(kmem_check_stop_failing() == 2);
  for (const void* p : blocks) kfree(p);
}

TEST_CASE("checked target: leaks are listed, and so is the failure that leads to one") {
  const auto result = test::check_succeeds([] {
    const unsigned mark = kmem_check_mark();
    int careful = 0;
    expect(kmem_check_each_failure(probe, &careful) == 0 && kmem_check_leaks(mark) == 0);
    expect(kmem_check_each_failure(probe, nullptr) == 1 && kmem_check_leaks(mark) == 1);
  });
  CHECK(result.says("a leak follows the failure of request"));
  CHECK(result.says("24 bytes in 1 block allocated at"));
}

TEST_CASE("checked target: damage is found before the free") {
  if (rig::under_asan) return;
  test::check_panics([] { static_cast<char*>(kmalloc(8, quiet))[8] = 1, kmem_check_heap(); }, {"past the end"});
}
