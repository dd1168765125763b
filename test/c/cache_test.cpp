// kmem_cache_create(9F).
#include <sys/kmem.h>

#include <mutex>
#include <utility>

#include "rig.hpp"

using namespace rig;

namespace {

/// A cache that counts its callbacks. An object's first word says that it is constructed.
struct counting_cache {
  static constexpr int mark = 0x600d;

  int constructed = 0, destructed = 0, reclaims = 0, last_flag = -1, calls = 0, failing_call = 0;
  std::vector<void*> spare;
  kmem_cache_t* handle;

  explicit counting_cache(int cflags = KMC_NOTOUCH, size_t size = 200, size_t align = 0)
      : handle(kmem_cache_create("counting", size, align, construct, destruct, reclaim, this, nullptr, cflags)) {}
  counting_cache(const counting_cache&) = delete;

  ~counting_cache() {
    kmem_cache_destroy(handle);
    CHECK(constructed == destructed);
  }

  void* allocate(int flag = KM_SLEEP) const { return kmem_cache_alloc(handle, flag); }
  void release(void* object) const { kmem_cache_free(handle, object); }

  static int construct(void* object, void* self, int flag) {
    auto& cache = *static_cast<counting_cache*>(self);
    cache.last_flag = flag;
    if (++cache.calls == cache.failing_call) return -1;
    *static_cast<int*>(object) = mark;
    ++cache.constructed;
    return 0;
  }

  static void destruct(void* object, void* self) {
    CHECK(*static_cast<int*>(object) == mark);
    ++static_cast<counting_cache*>(self)->destructed;
  }

  static void reclaim(void* self) {
    auto& cache = *static_cast<counting_cache*>(self);
    ++cache.reclaims;
    for (void* object : cache.spare) cache.release(object);
    cache.spare.clear();
  }
};

kmem_cache_t* plain_cache(const char* name, size_t size, size_t align = 0, int cflags = 0) {
  return kmem_cache_create(name, size, align, nullptr, nullptr, nullptr, nullptr, nullptr, cflags);
}

}  // namespace

TEST_CASE("kmem_cache: objects stay constructed between uses, until a reap") {
  const balanced scope;
  counting_cache cache;
  for (int i = 0; i < 100; ++i) {
    void* object = cache.allocate(KM_NOSLEEP | KM_PUSHPAGE);
    CHECK(*static_cast<int*>(object) == cache.mark);
    cache.release(object);
  }
  CHECK(cache.constructed == 1);
  CHECK(cache.destructed == 0);
  CHECK(cache.last_flag == (KM_NOSLEEP | KM_PUSHPAGE));

  int reaps = 0;
  for (const auto reap : {kmem_cache_reap_now, kmem_cache_reap_soon, +[](kmem_cache_t*) { kmem_reap(); }}) {
    cache.spare.push_back(cache.allocate());
    reap(cache.handle);
    CHECK(cache.reclaims == ++reaps);
    CHECK(cache.destructed == reaps);
  }
}

TEST_CASE("kmem_cache: KMC_NOMAGAZINE destructs at each free") {
  counting_cache cache(KMC_NOMAGAZINE);
  for (int i = 0; i < 3; ++i) cache.release(cache.allocate());
  CHECK(cache.destructed == 3);
}

TEST_CASE("kmem_cache: a failed constructor gives NULL, and no destructor runs") {
  const balanced scope;
  counting_cache cache(0);
  cache.failing_call = 3;
  void* objects[] = {cache.allocate(), cache.allocate()};
  CHECK(cache.allocate() == nullptr);
  CHECK(cache.destructed == 0);
  for (void* object : objects) cache.release(object);
}

TEST_CASE("kmem_cache: objects are aligned") {
  const balanced scope;
  for (const size_t align : {size_t{0}, size_t{8}, size_t{256}, page, 4 * page}) {
    const counting_cache cache(0, 40, align);
    void* objects[] = {cache.allocate(), cache.allocate(), cache.allocate()};
    for (void* object : objects) {
      CHECK_MESSAGE(is_aligned(object, align != 0 ? align : 2 * sizeof(void*)), align);
      cache.release(object);
    }
  }
}

TEST_CASE("kmem_cache: a shortage runs the reclaim callback, on a thread that is not the caller's") {
  static std::mutex lock;
  static std::vector<void*> spare;
  static kmem_cache_t* cache;
  static std::thread::id reclaimer;
  const auto reclaim = [](void*) {
    const std::lock_guard guard(lock);
    reclaimer = std::this_thread::get_id();
    for (; !spare.empty(); spare.pop_back()) kmem_cache_free(cache, spare.back());
  };
  const balanced scope(2 * MiB);
  cache = kmem_cache_create("spare", 200, 0, nullptr, nullptr, reclaim, nullptr, nullptr, 0);
  {
    const std::lock_guard guard(lock);
    while (void* object = kmem_cache_alloc(cache, KM_NOSLEEP)) spare.push_back(object);
  }
  kmem_free(kmem_alloc(MiB, KM_SLEEP), MiB);
  {
    const std::lock_guard guard(lock);
    CHECK(spare.empty());
    CHECK(reclaimer != std::this_thread::get_id());
  }
  kmem_cache_destroy(cache);
}

TEST_CASE("kmem_cache: destroying one with a live object warns, by a name cut at 31 characters") {
  const auto result = test::check_succeeds([] {
    kmem_cache_t* cache = plain_cache("0123456789012345678901234567890123456789", 24);
    void* objects[] = {kmem_cache_alloc(cache, KM_SLEEP), kmem_cache_alloc(cache, KM_SLEEP)};
    kmem_cache_free(cache, objects[0]);
    kmem_cache_destroy(cache);
  });
  CHECK(result.output == "kmem: cache '0123456789012345678901234567890' is destroyed with 1 live object\n");
}

/// Keeps one in ten of a cache's objects, each of which holds its place in the table.
struct survivors {
  static constexpr size_t size = 256, count = 4000;

  std::mutex lock;  // the reaper may ask at any time
  std::vector<void*> table;
  kmem_cbrc_t answer;
  size_t asked = 0;
  kmem_cache_t* cache = kmem_cache_create("survivors", size, 0, nullptr, nullptr, nullptr, this, nullptr, KMC_NOTOUCH);

  explicit survivors(kmem_cbrc_t reply) : answer(reply) {
    std::vector<void*> all(10 * count);
    for (void*& p : all) p = kmem_cache_alloc(cache, KM_SLEEP);
    for (size_t i = 0; i < all.size(); ++i) {
      *static_cast<size_t*>(all[i]) = i / 10;
      i % 10 == 0 ? table.push_back(all[i]) : kmem_cache_free(cache, all[i]);
    }
    kmem_cache_set_move(cache, move);
  }

  ~survivors() {
    answer_with(KMEM_CBRC_LATER);
    for (size_t i = 0; i < count; ++i) {
      if (table[i] == nullptr) continue;
      CHECK(*static_cast<size_t*>(table[i]) == i);
      kmem_cache_free(cache, table[i]);
    }
    kmem_cache_destroy(cache);
  }

  std::vector<void*> objects() {
    const std::scoped_lock guard(lock);
    return table;
  }

  /// Returns how often the last answer was asked for.
  size_t answer_with(kmem_cbrc_t reply) {
    const std::scoped_lock guard(lock);
    answer = reply;
    return std::exchange(asked, 0);
  }

  static kmem_cbrc_t move(void* old, void* fresh, size_t bytes, void* self) {
    auto& owner = *static_cast<survivors*>(self);
    const std::scoped_lock guard(owner.lock);
    const auto place = std::ranges::find(owner.table, old);
    if (place == owner.table.end()) return KMEM_CBRC_DONT_KNOW;
    ++owner.asked;
    CHECK(bytes == size);
    if (owner.answer == KMEM_CBRC_YES) *place = std::memcpy(fresh, old, bytes);
    if (owner.answer == KMEM_CBRC_DONT_NEED) *place = nullptr;
    return owner.answer;
  }
};

/// A reap of the heap passes over a cache that the reaper is compacting at that moment.
bool eventually(const std::function<bool()>& holds) {
  for (int tries = 0; tries < 200; ++tries, std::this_thread::sleep_for(std::chrono::milliseconds(50))) {
    if (holds()) return true;
  }
  return false;
}

TEST_CASE("kmem_cache: a move callback compacts a sparse cache, as far as its answers allow") {
  constexpr size_t live = survivors::count * survivors::size;
  for (const kmem_cbrc_t answer :
       {KMEM_CBRC_YES, KMEM_CBRC_NO, KMEM_CBRC_LATER, KMEM_CBRC_DONT_NEED, KMEM_CBRC_DONT_KNOW}) {
    CAPTURE(answer);
    const balanced scope;
    const size_t before = held_after_reap();
    survivors owner(answer);
    const bool shrinks = answer == KMEM_CBRC_YES || answer == KMEM_CBRC_DONT_NEED;
    CHECK(eventually(
        [&] { return (held_after_reap() - before > 5 * live) != shrinks && owner.answer_with(answer) != 0; }));
    owner.answer_with(KMEM_CBRC_YES);
    const size_t most = checks_size || under_asan ? 2 * live : live * 12 / 10;  // those pad each object
    CHECK(eventually([&] {
      if (answer == KMEM_CBRC_NO) {
        for (void* object : owner.objects()) kmem_cache_move_notify(owner.cache, object);
      }
      return held_after_reap() - before <= most;
    }));
  }
}

TEST_CASE("kmem_cache: bad arguments panic") {
  check_panics([] { plain_cache("odd", 8, 24); }, {"kmem_cache_create('odd')", "alignment 24 is no power of two"});
  for (const size_t size : {size_t{0}, SIZE_MAX, SIZE_MAX - 4095}) {
    check_panics([=] { plain_cache("huge", size); }, {"no object can have size " + std::to_string(size)});
  }
  auto* arena = reinterpret_cast<vmem_t*>(&kmem_warn_zerosized);
  check_panics([=] { kmem_cache_create("v", 8, 0, nullptr, nullptr, nullptr, nullptr, arena, 0); }, {"must be NULL"});
}

TEST_CASE("kmem_cache: the checked heap names a wrong cache, a stale cache and bad flags") {
  if (!checks_everything) return;
  kmem_cache_t *inodes = plain_cache("inodes", 64), *files = plain_cache("files", 64);
  check_panics([=] { kmem_cache_free(files, kmem_cache_alloc(inodes, KM_SLEEP)); }, {"wrong cache", "inodes", "files"});
  check_panics([=] { kmem_free(kmem_cache_alloc(inodes, KM_SLEEP), 64); }, {"kmem_free(", "wrong cache", "inodes"});
  check_panics([=] { kmem_cache_alloc(files, 0x80); }, {"kmem_cache_alloc(64)", "unknown flags 0x80"});
  check_panics([] { plain_cache("flags", 8, 0, 1); }, {"kmem_cache_create('flags')", "unknown flags 0x1"});
  kmem_cache_destroy(inodes);
  check_panics([=] { kmem_cache_alloc(inodes, KM_SLEEP); }, {"kmem_cache_alloc(", "stale"});
  kmem_cache_destroy(files);
}
