// What OpenZFS calls beyond the illumos functions.
#include <sys/vmem.h>

#include "rig.hpp"

extern "C" int openzfs_caller();

using namespace rig;

TEST_CASE("openzfs: a C caller") { CHECK(openzfs_caller() == 1); }

TEST_CASE("openzfs: vmem blocks are those of kmem_alloc, but size 0 is not NULL") {
  const balanced scope;
  check_blocks([](size_t size) { return vmem_alloc(size, KM_SLEEP); }, kmem_free);
  check_zeroes([](size_t size) { return vmem_zalloc(size, KM_NOSLEEP); }, [](void* p, size_t n) { vmem_free(p, n); });
  for (void* p : {vmem_alloc(0, KM_SLEEP), vmem_zalloc(0, KM_NOSLEEP)}) {
    CHECK(p != nullptr);
    vmem_free(p, 0);
  }
  vmem_free(nullptr, 0);
  check_panics([] { vmem_free(vmem_alloc(0, KM_SLEEP), 8); }, {"vmem_free(", "allocated with size 0"});
  if (checks_size) check_panics([] { vmem_free(vmem_alloc(9, KM_SLEEP), 8); }, {"vmem_free(", "with size 9"});
}

TEST_CASE("openzfs: kmem_scnprintf returns the length that it wrote") {
  char text[6] = "old";
  CHECK((kmem_scnprintf(text, 0, "%d", 1) == 0 && text == std::string("old")));
  CHECK((kmem_scnprintf(text, sizeof text, "%d", 123) == 3 && text == std::string("123")));
  CHECK((kmem_scnprintf(text, sizeof text, "%d", 1234567) == 5 && text == std::string("12345")));
}

TEST_CASE("openzfs: a cache tells its objects' size and number") {
  kmem_cache_t* cache = kmem_cache_create("dnode", 200, 0, nullptr, nullptr, nullptr, nullptr, nullptr, KMC_KVMEM);
  void* objects[] = {kmem_cache_alloc(cache, KM_SLEEP), kmem_cache_alloc(cache, KM_SLEEP)};
  kmem_cache_free(cache, objects[1]);
  kmem_cache_reap_soon(cache);
  CHECK(kmem_cache_reap_active() == 0);
  CHECK(spl_kmem_cache_inuse(cache) == 1);
  CHECK(spl_kmem_cache_entry_size(cache) == 200);
  kmem_cache_free(cache, objects[0]);
  kmem_cache_destroy(cache);
}

TEST_CASE("openzfs: marks nest, and hold back this thread's reclaim callbacks alone") {
  static thread_local int calls;
  kmem_cache_t* cache = kmem_cache_create("arc", 8, 0, nullptr, nullptr, [](void*) { ++calls; }, nullptr, nullptr, 0);
  const auto reap_calls_back = [] { return calls = 0, kmem_reap(), calls != 0; };
  const fstrans_cookie_t outer = spl_fstrans_mark();
  spl_fstrans_unmark(spl_fstrans_mark());
  CHECK(!reap_calls_back());
  std::thread([&] { CHECK(reap_calls_back()); }).join();
  spl_fstrans_unmark(outer);
  CHECK(reap_calls_back());
  kmem_cache_destroy(cache);
  check_panics([] { spl_fstrans_unmark({}); }, {"spl_fstrans_unmark", "no mark of this thread"});
}
