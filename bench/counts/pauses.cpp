// bench_pauses MIB: fragments a heap of that size, and makes each kind of call on it. Under callgrind, every stretch
// of those calls with interrupts off or a spin lock held is dumped under the name of its kind.

#include <algorithm>
#include <bit>
#include <kmem/kmem.hpp>
#include <optional>
#include <random>
#include <vector>

#include "counts/board.hpp"
#include "counts/stopwatch.hpp"

namespace {

using bench::stopwatch;

constexpr std::size_t page = bench::board::page_size, mib = 1 << 20;

/// One thread plays the CPUs in turn.
struct machine : bench::board {
  static constexpr unsigned max_cpus = 16;
  static unsigned cpu() noexcept { return running; }
  static void fence_cpus() noexcept {}

  static int disable_interrupts() noexcept { return stopwatch::enter(), 0; }
  static void restore_interrupts(int) noexcept { stopwatch::leave(); }

  struct lock_type {
    void lock() noexcept { stopwatch::enter(); }
    bool try_lock() noexcept { return lock(), true; }
    void unlock() noexcept { stopwatch::leave(); }
  };
  using lock = lock_type;

  static std::uintptr_t thread() noexcept { return running; }
  static void wait(const std::uint32_t*, std::uint32_t, std::uint64_t) noexcept { fatal("the only thread must wait"); }
  static void wake(const std::uint32_t*) noexcept {}

  static inline unsigned running = 0;
};

constinit kmem::heap<machine> heap;

constexpr kmem::request at_hand{.up_to = kmem::effort::at_hand, .may_fail = true};
constexpr kmem::request no_sleep{.up_to = kmem::effort::flush, .may_fail = true};

/// No free run of the fragmented heap is longer, and many are as long.
constexpr std::size_t longest_hole = 260 * page;

struct held {
  void* data;
  kmem::layout shape;
};

struct object {
  char bytes[1'024];
};

class tour {
 public:
  /// Physical addresses are the virtual ones. The region is aligned to its size, so that no count depends on its place.
  explicit tour(std::size_t bytes) : bytes_(bytes), memory_(bytes, bytes), spare_(bytes) {}

  void run() {
    fragment();
    stopwatch::switch_on();
    calibrate();
    hits();
    misses();
    constrained();
    frees();
    resizes();
    objects();
    failures();
    upkeep();
  }

 private:
  static void require(bool holds, const char* otherwise) {
    if (!holds) machine::fatal(otherwise);
  }

  /// A null name leaves the call unwatched.
  static held take(const char* name, kmem::layout shape) {
    const kmem::block b = stopwatch::watch(name, [&] { return heap.allocate(shape, no_sleep); });
    require(b.data != nullptr, "the fragmented heap refused a request for which it has room");
    return {b.data, shape};
  }

  static void give(const char* name, const held& b) {
    stopwatch::watch(name, [&] { heap.deallocate(b.data, b.shape); });
  }

  std::size_t between(std::size_t least, std::size_t most) { return least + random_() % (most - least + 1); }
  std::size_t small_size() { return between(16, 64 << random_() % 7); }
  std::size_t large_size() { return between(3 * page, 16 * page << random_() % 4); }

  /// Leaves a live run of a quarter of the heap, small blocks of which half are free, and runs of which every other is.
  void fragment() {
    require(heap.add_region(memory_.start(), bytes_), "the heap refused its region");
    long_run_ = take(nullptr, {bytes_ / 4});
    for (std::size_t total = 0; total < std::max(bytes_ / 64, 12 * mib); total += small_.back().shape.size) {
      machine::running = small_.size() % machine::max_cpus;
      small_.push_back(take(nullptr, {small_size()}));
    }
    machine::running = 0;
    std::vector<held> runs;
    for (;;) {
      const kmem::layout shape{runs.size() / 2 % 2 == 0 ? longest_hole : between(9 * page, longest_hole)};
      void* const data = heap.allocate(shape, at_hand).data;
      if (data == nullptr) break;
      runs.push_back({data, shape});
    }
    std::ranges::sort(runs, {}, &held::data);
    for (std::size_t i = 1; i + 1 < runs.size(); i += 2) give(nullptr, runs[i]);
    std::ranges::shuffle(small_, random_);
    give_small(nullptr, small_.size() / 2, machine::max_cpus);
  }

  void give_small(const char* name, std::size_t count, unsigned cpus) {
    for (; count != 0; --count, small_.pop_back()) {
      machine::running = static_cast<unsigned>(count % cpus);
      give(name, small_.back());
    }
    machine::running = 0;
  }

  /// Every CPU gets small and large blocks to cache.
  void fill_caches() {
    for (unsigned cpu = 0; cpu < machine::max_cpus; ++cpu) {
      machine::running = cpu;
      for (int i = 0; i < 8; ++i) {
        const kmem::layout shape{large_size()};
        heap.deallocate(heap.allocate(shape, at_hand).data, shape);
      }
    }
    give_small(nullptr, small_.size() / 4, machine::max_cpus);
  }

  /// Stretches of known length, by which the driver finds the stopwatch's own share and checks the count.
  static void calibrate() {
    stopwatch::watch("empty", [] {
      stopwatch::enter();
      asm volatile("" ::: "memory");
      stopwatch::leave();
    });
    stopwatch::watch("thousand", [] {
      stopwatch::enter();
      asm volatile(".rept 1000\n\tnop\n\t.endr" ::: "memory");
      stopwatch::leave();
    });
  }

  /// A hit asks for what this CPU has just freed, for the second time.
  static void hits() {
    const std::pair<const char*, kmem::layout> kinds[] = {
        {"small_hit", {64}}, {"large_hit", {16 * page}}, {"aligned_hit", {4 * page, 4 * page}}};
    for (const auto& [name, shape] : kinds) {
      for (int i = 0; i < 3; ++i) give(nullptr, take(i == 2 ? name : nullptr, shape));
    }
  }

  /// Takes blocks of many shapes on a CPU whose cache was emptied, and then frees them.
  void take_and_give(const char* taking, const char* giving, std::size_t count, auto shape) {
    heap.flush_cpu();
    std::vector<held> blocks(count);
    for (held& b : blocks) b = take(taking, shape());
    std::ranges::shuffle(blocks, random_);
    for (const held& b : blocks) give(giving, b);
  }

  void misses() {
    take_and_give("small_miss", "small_free", 1'000, [&] { return kmem::layout{small_size()}; });
    take_and_give("small_miss", "small_free", 2'500, [&] { return kmem::layout{16}; });
    const std::size_t count = std::min<std::size_t>(bytes_ / (2 * mib), 200);
    take_and_give("large_miss", "large_free", count, [&] { return kmem::layout{large_size()}; });
    take_and_give("aligned_miss", "aligned_free", count, [&] {
      const std::size_t size = 2 * page << random_() % 5;
      return kmem::layout{size, size};
    });
  }

  /// Ceilings from the top of the heap downward, so that ever fewer of the free runs will do.
  void constrained() {
    constexpr std::size_t steps = 32;
    for (std::size_t i = steps; i != 0; --i) {
      const kmem::placement where{.physical = {.alignment = 4 * page,
                                               .boundary = 64 * page,
                                               .highest = address_of(memory_.start()) + bytes_ / steps * i - 1,
                                               .contiguous = true}};
      const kmem::layout shape{i % 2 == 0 ? 512 : between(page, 64 * page)};
      kmem::block b;
      stopwatch::watch("physical", [&] { b = heap.allocate(shape, at_hand, where); });
      require(b || i != steps, "the fragmented heap refused a request with no ceiling");
      if (b) stopwatch::watch("address_free", [&] { heap.deallocate_any(b.data); });
    }
  }

  void frees() {
    // First, so that the watched frees find this CPU's cache full.
    give_small(nullptr, small_.size() / 4, 1);
    give_small("small_free", std::min<std::size_t>(small_.size() / 4, 2'500), 1);
    give("long_free", long_run_);
    long_run_ = take("long_run", long_run_.shape);
  }

  /// A heap may refuse to resize, and the refusal counts too.
  void resizes() {
    const auto resize = [](const held& b, std::size_t size) {
      stopwatch::watch("resize", [&] { return heap.resize(b.data, size); });
    };
    resize(long_run_, 16 * page);
    resize(long_run_, long_run_.shape.size);
    for (int i = 0; i < 32; ++i) {
      const held b = take(nullptr, {i % 2 == 0 ? small_size() : large_size()});
      resize(b, 2 * b.shape.size);
      resize(b, b.shape.size / 2);
      stopwatch::watch("address_free", [&] { heap.deallocate_any(b.data); });
    }
  }

  /// Half of the objects stay live, so that no slab is empty or full.
  void objects() {
    constexpr std::size_t watched = 500;
    std::optional<kmem::object_cache<object, heap>> cache(std::in_place, "objects");
    std::vector<object*> all(std::max(bytes_ / 256, 4 * mib) / sizeof(object));
    for (std::size_t i = 0; i < all.size(); ++i) {
      all[i] = stopwatch::watch(i < watched ? "object" : nullptr, [&] { return cache->allocate(kmem::no_sleep{}); });
      require(all[i] != nullptr, "the fragmented heap refused an object");
    }
    std::ranges::shuffle(all, random_);
    for (std::size_t left = all.size() / 2; left-- != 0;) {
      if (left == 2 * watched) cache->reap();  // or the destruction has a stretch for each, and takes long to count
      stopwatch::watch(left < watched ? "object" : nullptr, [&] { cache->deallocate(all[left]); });
    }
    stopwatch::watch("destroy_cache", [&] { cache.reset(); });
  }

  /// Takes what there is of the shape, so that the watched request must fail.
  void fail(const char* name, kmem::layout shape, const kmem::request& terms, const kmem::placement& where = {}) {
    for (bool failed = false; !failed;) {
      if (terms.up_to != kmem::effort::at_hand) fill_caches();
      failed = !stopwatch::watch(name, [&] { return heap.allocate(shape, terms, where); });
      while (heap.allocate(shape, terms, where)) continue;
    }
  }

  void failures() {
    fail("large_failure", {longest_hole + 8 * page}, at_hand);
    fail("aligned_failure", {256 * page, bytes_ / 8}, at_hand);
    fail("physical_failure", {256 * page}, at_hand, {.physical = {.alignment = bytes_ / 8, .contiguous = true}});
    fail("flushing_failure", {longest_hole + 8 * page}, no_sleep);
  }

  void upkeep() {
    fill_caches();
    stopwatch::watch("statistics", [] { kmem::visit_statistics(heap, [](const kmem::pool_statistics&) {}); });
    give_small(nullptr, small_.size() / 2, 1);
    stopwatch::watch("flush_cpu", [] { heap.flush_cpu(); });
    fill_caches();
    stopwatch::watch("reap", [] { heap.reap(); });
    require(stopwatch::watch("add_region", [&] { return heap.add_region(spare_.start(), bytes_); }),
            "the heap refused a second region");
  }

  static std::uint64_t address_of(const void* p) { return reinterpret_cast<std::uintptr_t>(p); }

  std::size_t bytes_;
  bench::address_space memory_, spare_;
  std::mt19937 random_{1};
  held long_run_{};
  std::vector<held> small_;
};

}  // namespace

int main(int argc, char** argv) {
  const std::size_t size = argc == 2 ? std::strtoul(argv[1], nullptr, 10) : 0;
  if (size < 64 || size > 16'384 || !std::has_single_bit(size)) {
    std::fputs("usage: bench_pauses MIB, a power of two from 64 to 16384; see `bench/run pauses`\n", stderr);
    return 2;
  }
  tour(size * mib).run();
}
