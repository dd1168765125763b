// Linux's mempools, and through them kmem::reserve_pool on several threads.
#include <linux/mempool.h>

#include <cerrno>

#include "rig.hpp"

using namespace rig;

namespace {

/// Has `left` elements to give, and records what it is asked.
struct supplier {
  std::atomic<int> left, out = 0;
  std::atomic<gfp_t> last_flags = 0;

  static void* alloc(gfp_t flags, void* self) {
    auto& s = *static_cast<supplier*>(self);
    s.last_flags = flags;
    if (--s.left < 0) return ++s.left, nullptr;
    ++s.out;
    return new int(0);
  }

  static void free(void* element, void* self) {
    delete static_cast<int*>(element);
    --static_cast<supplier*>(self)->out;
  }
};

}  // namespace

TEST_CASE("mempool: on a full heap the reserve serves, and a sleeper waits for an element to come back") {
  const balanced scope(2 * MiB);
  kmem_cache* cache = kmem_cache_create("elements", 1000, 0, 0, nullptr);
  for (mempool_t* pool : {mempool_create_kmalloc_pool(3, 1000), mempool_create_slab_pool(3, cache),
                          mempool_create_kvmalloc_pool(3, 5000)}) {
    REQUIRE(pool != nullptr);
    void* ordinary = mempool_alloc(pool, GFP_NOIO);
    CHECK(mempool_is_saturated(pool));
    mempool_free(ordinary, pool);

    std::vector<void*> full;
    while (void* p = mempool_alloc_noreserve(pool, GFP_KERNEL | __GFP_NOWARN)) full.push_back(p);
    void* taken[] = {mempool_alloc(pool, GFP_NOIO), mempool_alloc(pool, GFP_ATOMIC), mempool_alloc_preallocated(pool)};
    for (void* p : taken) REQUIRE(p != nullptr);
    CHECK(mempool_alloc(pool, GFP_ATOMIC) == nullptr);

    std::atomic<void*> awaited = nullptr;
    std::thread sleeper([&] { awaited = mempool_alloc(pool, GFP_NOIO); });
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
    CHECK(awaited == nullptr);
    mempool_free(taken[0], pool);
    sleeper.join();
    CHECK(awaited == taken[0]);

    for (void* p : taken) mempool_free(p, pool);
    CHECK(mempool_is_saturated(pool));
    for (void* p : full) mempool_free(p, pool);
    mempool_destroy(pool);
  }
  kmem_cache_destroy(cache);
}

TEST_CASE("mempool: the caller's functions are never asked to wait, to warn or to use the emergency pool") {
  const balanced scope;
  supplier s{2};
  mempool_t pool{};
  mempool_exit(&pool);
  REQUIRE(mempool_init(&pool, 1, supplier::alloc, supplier::free, &s) == 0);
  CHECK((mempool_initialized(&pool) && pool.min_nr == 1 && s.out == 1));
  void* elements[] = {mempool_alloc(&pool, GFP_NOIO | __GFP_NOFAIL), mempool_alloc(&pool, GFP_KERNEL)};
  CHECK(s.last_flags == (__GFP_NOMEMALLOC | __GFP_NOWARN));

  // No element comes back, but the supplier recovers.
  std::thread sleeper([&] { mempool_free(mempool_alloc(&pool, GFP_NOIO | __GFP_NOFAIL), &pool); });
  while (s.last_flags != (GFP_NOIO | __GFP_NOMEMALLOC | __GFP_NOWARN)) std::this_thread::yield();
  ++s.left;
  sleeper.join();

  for (void* p : elements) mempool_free(p, &pool);
  mempool_free(nullptr, &pool);
  CHECK(s.out == 1);
  mempool_exit(&pool);
  CHECK((!mempool_initialized(&pool) && s.out == 0));
}

TEST_CASE("mempool: a pool that cannot be filled is not made, and a failed resize changes nothing") {
  const balanced scope;
  supplier s{3};
  CHECK(mempool_create(4, supplier::alloc, supplier::free, &s) == nullptr);
  CHECK(s.out == 0);
  s.left = 10;
  mempool_t* pool = mempool_create_node(2, supplier::alloc, supplier::free, &s, GFP_NOFS, 0);
  CHECK((s.last_flags & GFP_KERNEL) == GFP_NOFS);
  CHECK((mempool_resize(pool, 6) == 0 && s.out == 6));
  CHECK((mempool_resize(pool, 20) == -ENOMEM && s.out == 6 && pool->min_nr == 6));
  CHECK((mempool_resize(pool, 1) == 0 && s.out == 1));
  CHECK(mempool_resize(pool, -1) == -EINVAL);
  mempool_destroy(pool);
  mempool_destroy(nullptr);
  CHECK(s.out == 0);
}

TEST_CASE("mempool: threads share a small reserve while it is resized, and never share an element") {
  supplier s{2};
  mempool_t* pool = mempool_create(2, supplier::alloc, supplier::free, &s);
  std::atomic<int> clashes = 0;
  std::vector<std::thread> users;
  for (int id = 1; id <= 4; ++id) {
    users.emplace_back([&, id] {
      for (int i = 0; i < 2000; ++i) {
        auto* element = static_cast<int*>(mempool_alloc(pool, GFP_NOIO));
        *element = id;
        if (i % 64 == 0) std::this_thread::yield();
        clashes += *element != id ? 1 : 0;
        mempool_free(element, pool);
      }
    });
  }
  for (int size = 3; size < 40; ++size) {
    ++s.left;
    mempool_resize(pool, size);
    mempool_resize(pool, 2);
  }
  for (auto& user : users) user.join();
  CHECK(clashes == 0);
  CHECK(s.out == 2);
  mempool_destroy(pool);
  CHECK(s.out == 0);
}

TEST_CASE("mempool: misuse is named") {
  mempool_t pool{};
  check_panics([&] { mempool_alloc(&pool, GFP_KERNEL); }, {"mempool_alloc(", "not initialised"});
  check_panics([&] { mempool_init(&pool, 1, nullptr, mempool_kfree, nullptr); }, {"mempool_init(", "NULL"});
  if (!checks_everything) return;
  static mempool_t* made;
  made = mempool_create_kmalloc_pool(2, 8);
  void* p = mempool_alloc_preallocated(made);
  check_panics([=] { mempool_free(p, made), mempool_free(p, made); }, {"mempool_free(", "double free"});
  check_panics([] { as_interrupt([] { mempool_alloc(made, GFP_NOIO); }); }, {"mempool_alloc(", "interrupt context"});
  mempool_free(p, made);
  mempool_destroy(made);
}
