// bench_locks EVENTS PATTERN: counts the shared locks that a heap takes on 64 CPUs, which one thread plays in turn.
// The sizes come from EVENTS, an image from `kmem_trace --image`. The counts are printed as JSON.

#include <algorithm>
#include <cstdio>
#include <kmem/kmem.hpp>
#include <map>
#include <random>
#include <set>
#include <string>
#include <vector>

#include "counts/board.hpp"
#include "harness/inputs.hpp"

namespace {

struct machine : bench::board {
  static constexpr unsigned max_cpus = 64;
  static unsigned cpu() noexcept { return running; }

  /// With one thread, nobody else can hold it.
  struct counting_lock {
    void lock() noexcept { taken.push_back(this); }
    bool try_lock() noexcept { return lock(), true; }
    void unlock() noexcept {}
  };
  using lock = counting_lock;

  static inline unsigned running = 0;
  static inline std::vector<const lock*> taken;
};

constinit kmem::heap<machine> heap;
using allocator = kmem::allocator<kmem::may_sleep, kmem::uninitialized, kmem::double_word, kmem::slab_source<heap>>;

/// A size class, known by the usable size of its blocks.
using size_class = std::size_t;

/// For each lock, the size classes on whose behalf it was taken.
class sharing {
 public:
  void note(const machine::lock* lock, size_class taker) { takers_[lock].insert(taker); }

  std::size_t widest() const {
    std::size_t most = 0;
    for (const auto& [lock, classes] : takers_) most = std::max(most, classes.size());
    return most;
  }

 private:
  std::map<const machine::lock*, std::set<size_class>> takers_;
};

struct tally {
  std::size_t operations = 0;
  std::size_t locks = 0;
  sharing steady;   ///< In the operations that did not raise the heap's peak.
  sharing growing;  ///< In those that did.
};

/// Which CPU frees a block and which allocates its replacement, given a random CPU and the one whose slot it is.
struct pattern {
  unsigned (*frees)(unsigned any, unsigned owner);
  unsigned (*allocates)(unsigned any, unsigned owner);
};

class churn {
 public:
  explicit churn(const bench::size_list& sizes) {
    std::map<std::size_t, size_class> class_of;
    for (const std::size_t size : sizes) {
      if (!class_of.contains(size)) {
        void* const probe = allocator{}.allocate(size);
        classes_.insert(class_of[size] = heap.usable_size(probe));
        allocator{}.deallocate(probe, size);
      }
      pool_.push_back({nullptr, size, class_of[size]});
    }
    for (std::size_t i = 0; i < live_.size(); ++i) allocate(i % machine::max_cpus, live_[i]);
  }

  std::size_t classes() const { return classes_.size(); }

  /// Replaces each block this many times, on average.
  tally run(pattern who, std::size_t turnovers) {
    counts_ = {};
    for (std::size_t step = 0; step < turnovers * live_.size(); ++step) {
      const std::size_t index = random_() % live_.size();
      const unsigned any = random_() % machine::max_cpus, owner = index % machine::max_cpus;
      block& b = live_[index];
      operate(who.frees(any, owner), b, [&] { allocator{}.deallocate(b.data, b.size); });
      allocate(who.allocates(any, owner), b);
    }
    return counts_;
  }

 private:
  struct block {
    void* data;
    std::size_t size;
    size_class its_class;
  };

  void allocate(unsigned cpu, block& b) {
    b = pool_[random_() % pool_.size()];
    operate(cpu, b, [&] { b.data = allocator{}.allocate(b.size); });
  }

  void operate(unsigned cpu, const block& b, auto operation) {
    const std::size_t peak = heap.peak();
    machine::running = cpu;
    machine::taken.clear();
    operation();
    ++counts_.operations;
    counts_.locks += machine::taken.size();
    for (const auto* lock : machine::taken)
      (heap.peak() > peak ? counts_.growing : counts_.steady).note(lock, b.its_class);
  }

  std::mt19937 random_{1};
  std::set<size_class> classes_;
  std::vector<block> pool_;
  std::vector<block> live_{std::size_t{machine::max_cpus} * 4'096};
  tally counts_;
};

}  // namespace

int main(int argc, char** argv) try {
  const auto the_owner = [](unsigned, unsigned owner) { return owner; };
  const auto any_cpu = [](unsigned any, unsigned) { return any; };
  const auto an_odd_cpu = [](unsigned any, unsigned) { return any | 1U; };
  const auto an_even_cpu = [](unsigned, unsigned owner) { return owner & ~1U; };
  const std::map<std::string, pattern> patterns = {
      {"own", {the_owner, the_owner}}, {"shared", {any_cpu, the_owner}}, {"one_way", {an_odd_cpu, an_even_cpu}}};
  if (argc != 3 || !patterns.contains(argv[2])) {
    std::fputs("usage: bench_locks EVENTS own|shared|one_way; see `bench/run locks`\n", stderr);
    return 2;
  }

  bench::add_regions(heap, std::size_t{4} << 30);
  churn work(bench::sizes_in(bench::mapped_events(argv[1])));
  const pattern who = patterns.at(argv[2]);
  work.run(who, 32);  // to a steady state
  const tally counts = work.run(who, 16);
  std::printf("{\"operations\": %zu, \"locks\": %zu, \"classes\": %zu, \"sharing\": %zu, \"sharing_to_grow\": %zu}\n",
              counts.operations, counts.locks, work.classes(), counts.steady.widest(), counts.growing.widest());
} catch (const std::exception& failure) {
  std::fprintf(stderr, "%s\n", failure.what());
  return 1;
}
