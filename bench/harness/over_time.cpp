// Workloads that follow resident memory as time passes. Each reports a `figure`, and its samples as the label.

#include <sys/resource.h>

#include <latch>
#include <numeric>
#include <random>
#include <string>

#include "harness/inputs.hpp"
#include "harness/workloads.hpp"

namespace bench::workloads {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t mib = 1 << 20;
constexpr auto tick = 10ms;
constexpr std::size_t ticks_in_20_seconds = 2'000;

/// Make it after the workload's arrays, and before its first block.
class timeline {
 public:
  explicit timeline(const trial& t) : t_(t) {
    t.require_own_process();
    for ([[maybe_unused]] auto iteration : t.state) sample();
  }

  /// The growth of the process since the start.
  double sample() {
    const double bytes = std::max(resident_memory() - at_start_, 0.0);
    require_room(static_cast<std::size_t>(bytes));
    last_ = trial::clock::now();
    points_.push_back({std::chrono::duration<double>(last_ - start_).count(), bytes});
    return bytes;
  }

  /// Fills the slots, and writes up to this many bytes of each block.
  void fill(std::span<slot> slots, const std::uint32_t* sizes, std::size_t written = SIZE_MAX) {
    for (slot& one : slots) {
      t_.allocator.fill({&one, 1}, sizes++);
      write_pages(one.block, std::min(one.size, written));
      if (++blocks_ % 256 == 0) sample_if_due();
    }
  }

  void rest() {
    if (!t_.chosen.smoke) std::this_thread::sleep_for(tick);
    sample_if_due();
  }

  void report(double figure) {
    std::string label;
    for (const point& p : points_) label += std::to_string(p.seconds) + ":" + std::to_string(p.bytes) + " ";
    t_.state.SetLabel(label);
    t_.state.counters["figure"] = figure;
  }

  double last() const { return points_.back().bytes; }
  double peak() const { return std::ranges::max(points_, {}, &point::bytes).bytes; }

 private:
  struct point {
    double seconds, bytes;
  };

  void sample_if_due() {
    if (trial::clock::now() - last_ >= 100ms) sample();
  }

  const trial& t_;
  double at_start_ = resident_memory();
  trial::clock::time_point start_ = trial::clock::now(), last_;
  scratch<point> points_;
  std::size_t blocks_ = 0;
};

double sum(std::span<const std::uint32_t> sizes) { return std::accumulate(sizes.begin(), sizes.end(), 0.0); }

/// As many sizes from the pool as fit in that many bytes.
size_list sizes_up_to(std::size_t bytes, const size_list& pool, unsigned seed) {
  size_list sizes = draw_sizes(pool, bytes / std::ranges::min(pool), seed);
  auto end = sizes.begin();
  while (end != sizes.end() && *end <= bytes) bytes -= *end++;
  sizes.erase(end, sizes.end());
  return sizes;
}

double page_faults() {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  return static_cast<double>(usage.ru_minflt + usage.ru_majflt);
}

/// A random tenth of the blocks survive. Then a hundredth of those are replaced at each tick, oldest first.
void survive(const trial& t, const size_list& pool) {
  const size_list sizes = draw_sizes(pool, t.chosen.scaled(1'000'000), 0);
  scratch<slot> slots(sizes.size());
  timeline memory(t);
  memory.fill(slots, sizes.data());
  memory.sample();
  std::ranges::shuffle(slots, std::mt19937(0));
  const std::size_t kept = slots.size() / 10, batch = kept / 100;
  t.allocator.drain(std::span(slots).subspan(kept));

  for (std::size_t first = 0; first < batch * t.chosen.scaled(ticks_in_20_seconds); first += batch) {
    const auto oldest = std::span(slots).subspan(first % kept, batch);
    t.allocator.drain(oldest);
    memory.fill(oldest, &sizes[first % sizes.size()]);
    memory.rest();
  }
  double live = 0;
  for (const slot& one : std::span(slots).first(kept)) live += static_cast<double>(one.size);
  memory.report(memory.sample() / live);
}

}  // namespace

void idle_threads(const trial& t) {
  const size_list pool = sizes_by_logarithm(64 << 10, 1 << 20);
  std::latch finished(1);
  std::atomic<bool> idle;
  std::exception_ptr failure;
  timeline memory(t);
  std::vector<std::thread> threads;
  for (unsigned i = 0; i < (t.chosen.smoke ? 2 : 48) && !failure; ++i) {
    idle = false;
    threads.emplace_back([&, i] {
      try {
        const size_list sizes = sizes_up_to(32 * mib, pool, i);
        scratch<slot> slots(sizes.size());
        memory.fill(slots, sizes.data());
        memory.sample();
        t.allocator.drain(slots);
        memory.sample();
      } catch (const std::exception&) {
        failure = std::current_exception();
      }
      idle = true;
      idle.notify_one();
      finished.wait();
    });
    idle.wait(false);
  }
  if (!failure) memory.report(memory.last());
  finished.count_down();
  for (std::thread& each : threads) each.join();
  if (failure) std::rethrow_exception(failure);
}

void large_blocks(const trial& t) {
  const size_list pool = sizes_by_logarithm(8 << 10, 1 << 20), first = draw_sizes(pool, 128, 0);
  const scratch<step> script = draw_steps(pool, first.size(), t.chosen.scaled(200'000), 0);
  scratch<slot> slots(first.size());
  timeline memory(t);
  memory.fill(slots, first.data());
  double live = sum(first), most = live;
  for (const step next : script) {
    const auto victim = std::span(slots).subspan(next.index, 1);
    live += next.size - static_cast<double>(victim[0].size);
    most = std::max(most, live);
    t.allocator.drain(victim);
    memory.fill(victim, &next.size);
  }
  memory.sample();
  memory.report(memory.peak() / most);
}

void sparse_blocks(const trial& t) {
  const size_list sizes(t.chosen.scaled(1'000), mib);
  scratch<slot> slots(sizes.size());
  timeline memory(t);
  for (std::size_t i = 0; i < slots.size(); i += 20) {
    memory.fill(std::span(slots).subspan(i, 20), &sizes[i], 16 << 10);
    memory.sample();
  }
  memory.report(memory.sample());
}

void survivors(const trial& t) { survive(t, {400}); }

void mixed_survivors(const trial& t) { survive(t, sizes_by_logarithm(32, 2'048)); }

void after_a_peak(const trial& t) {
  const size_list peak(t.chosen.scaled(512 << 10), 1'024), light = sizes_between(64, 563);
  scratch<slot> slots(peak.size());
  timeline memory(t);
  memory.fill(slots, peak.data());
  memory.sample();
  t.allocator.drain(slots);
  const auto few = std::span(slots).first(light.size());
  for (std::size_t i = 0; i < t.chosen.scaled(ticks_in_20_seconds); ++i) {
    memory.fill(few, light.data());
    t.allocator.drain(few);
    memory.rest();
  }
  memory.report(memory.sample());
}

void steady_cycle(const trial& t) {
  constexpr int uncounted = 2, counted = 8, ticks_of_rest = 150;
  const size_list sizes = sizes_up_to(t.chosen.scaled(64 * mib), sizes_by_logarithm(64, 256 << 10), 0);
  scratch<slot> slots(sizes.size());
  timeline memory(t);
  double faults = 0;
  for (int cycle = 0; cycle < uncounted + counted; ++cycle) {
    const double before = page_faults();
    memory.fill(slots, sizes.data());
    if (cycle >= uncounted) faults += page_faults() - before;
    memory.sample();
    t.allocator.drain(slots);
    for (int i = 0; i < ticks_of_rest; ++i) memory.rest();
  }
  memory.sample();
  memory.report(faults / counted);
}

}  // namespace bench::workloads
