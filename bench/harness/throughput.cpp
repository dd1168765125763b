#include <atomic>
#include <stdexcept>
#include <thread>

#include "harness/inputs.hpp"
#include "harness/workloads.hpp"

namespace bench::workloads {
namespace {

// Too long for a branch predictor to learn by heart.
constexpr std::size_t script_length = 1 << 18;

void replace_at_random(const trial& t, const size_list& pool, std::size_t live, std::size_t steps) {
  const auto seed = static_cast<unsigned>(t.state.thread_index());
  const scratch<step> script = draw_steps(pool, live, steps, seed);
  const size_list first_sizes = draw_sizes(pool, live, seed);
  scratch<slot> slots(live);
  const auto fill = [&] { return t.allocator.fill(slots, first_sizes.data()), live; };
  t.time(fill, 2 * steps, [&] { t.allocator.churn(slots.data(), script); });

  // The timed rounds write one byte of each block. A user would write them all, so the memory is taken after that.
  constexpr std::size_t written_steps = 8'192, sampling_period = 2'048;
  for (const slot& one : slots) write_pages(one.block, one.size);
  for (std::size_t done = 0; const step& next : std::span(script).first(std::min(steps, written_steps))) {
    t.allocator.churn(slots.data(), {&next, 1});
    write_pages(slots[next.index].block, next.size);
    if (++done % sampling_period == 0) t.sample_memory();
  }
  t.sample_memory();

  const auto is_misaligned = [](const slot& s) { return reinterpret_cast<std::uintptr_t>(s.block) % s.size != 0; };
  if (t.allocator.serves == requests::self_aligned && std::ranges::any_of(slots, is_misaligned)) {
    throw std::runtime_error("a block is not aligned to its size");
  }
  t.allocator.drain(slots);
}

/// Carries batches from one thread to another. It is empty between trials.
class ring {
 public:
  static constexpr std::size_t batch_size = 256;

  template <class Fill>
  void produce(Fill fill) {
    const std::size_t turn = produced_.load(std::memory_order_relaxed);
    while (turn - consumed_.load(std::memory_order_acquire) == depth) std::this_thread::yield();
    fill(batches_[turn % depth]);
    produced_.store(turn + 1, std::memory_order_release);
  }

  template <class Drain>
  void consume(Drain drain) {
    const std::size_t turn = consumed_.load(std::memory_order_relaxed);
    while (produced_.load(std::memory_order_acquire) == turn) std::this_thread::yield();
    drain(std::span<const slot>(batches_[turn % depth]));
    consumed_.store(turn + 1, std::memory_order_release);
  }

 private:
  static constexpr std::size_t depth = 16;

  alignas(128) std::atomic<std::size_t> produced_ = 0;
  alignas(128) std::atomic<std::size_t> consumed_ = 0;
  alignas(128) slot batches_[depth][batch_size] = {};
};

}  // namespace

void pair(const trial& t) {
  const std::size_t count = t.blocks_up_to(4'096);
  t.time(2 * count, [&] { t.allocator.pair(t.size(), count); });
}

void burst(const trial& t) {
  scratch<void*> blocks(t.blocks_up_to(burst_blocks));
  t.time(2 * blocks.size(), [&] { t.allocator.burst(t.size(), blocks); });

  scratch<slot> slots(blocks.size());
  t.allocator.fill(slots, size_list(slots.size(), t.size()).data());
  for (const slot& one : slots) write_pages(one.block, one.size);
  t.sample_memory();
  t.allocator.drain(slots);
}

void bulk(const trial& t) {
  constexpr std::size_t rounds = 128;
  t.time(2 * bulk_blocks * rounds, [&] { t.allocator.bulk(t.size(), rounds); });
}

void churn(const trial& t) {
  replace_at_random(t, sizes_in(mapped_events(t.chosen.events)), 4'096, t.chosen.scaled(script_length));
}

void churn_1m(const trial& t) {
  const std::size_t live = t.chosen.scaled(1'000'000);
  replace_at_random(t, sizes_in(mapped_events(t.chosen.events), 1'024), live, live + live / 2);
}

void large(const trial& t) {
  replace_at_random(t, sizes_by_logarithm(8 << 10, 1 << 20), 128, t.chosen.scaled(script_length / 4));
}

void aligned(const trial& t) {
  replace_at_random(t, {8 << 10, 16 << 10, 32 << 10, 64 << 10}, 256, t.chosen.scaled(script_length / 4));
}

void handoff(const trial& t) {
  static ring between;
  if (t.state.thread_index() != 0) return t.time(ring::batch_size, [&] { between.consume(t.allocator.drain); });

  const size_list sizes(ring::batch_size, t.size());
  t.time(ring::batch_size,
         [&] { between.produce([&](std::span<slot> batch) { t.allocator.fill(batch, sizes.data()); }); });
}

}  // namespace bench::workloads
