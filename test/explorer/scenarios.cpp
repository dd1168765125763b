// Every scenario can finish under any schedule: nobody sleeps for memory while keeping what another sleeper needs for
// good. So a thread that sleeps for ever is the heap's fault.
#include "scenarios.hpp"

#include <utility>

#include "dice.hpp"
#include "failure.hpp"
#include "machine.hpp"

namespace explorer {
namespace {

using machine::race;

size_t small_size() { return roll.pick<size_t>({200, 1000, 1900, pages(1), pages(2)}); }

/// A few allocations and frees, mostly of one size, after which the caller holds nothing.
void churn(world& w, size_t size) {
  std::vector<void*> held;
  for (uint64_t left = 1 + roll.below(machine::in_interrupt() ? 3 : 8); left != 0; --left) {
    if (!held.empty() && roll.one_in(2)) {
      w.free(held.back());
      held.pop_back();
      continue;
    }
    kmem::request terms = held.empty() && machine::may_sleep() && roll.one_in(2) ? sleeping : not_sleeping;
    terms.emergency = roll.one_in(16);
    held.push_back(w.allocate(roll.one_in(8) ? small_size() : size, terms));
  }
  for (void* p : held) w.free(p);
}

void churn(world& w, object_source& cache) {
  for (uint64_t left = 1 + roll.below(3); left != 0; --left) {
    object* first = w.take(cache, machine::may_sleep() && roll.one_in(2));
    object* second = roll.one_in(2) ? w.take(cache, false) : nullptr;
    w.give(cache, first);
    w.give(cache, second);
  }
}

/// Leaves each CPU with a cache that its fast path uses.
void warm(world& w, size_t size) {
  machine::on_each_cpu([&] { w.borrow(size, not_sleeping); });
}

auto churner(world& w, size_t size) {
  return [&w, size] { churn(w, size); };
}

auto churner(world& w, object_source& cache) {
  return [&w, &cache] { churn(w, cache); };
}

auto sleeper(world& w, size_t size) {
  return [&w, size] { w.borrow(size, sleeping); };
}

auto room_sleeper(world& w) { return sleeper(w, pages(w.room)); }

auto freer(world& w, const std::vector<void*>& blocks) {
  return [&w, &blocks] {
    for (void* p : blocks) w.free(p);
  };
}

auto reaper(world& w) {
  return [&w] { roll.one_in(8) ? w.heap.inspect() : w.heap.reap(); };
}

auto drainer(world& w) {
  return [&w] { roll.one_in(2) ? reaper(w)() : room_sleeper(w)(); };
}

jobs some(uint64_t most, const std::function<void()>& job) { return {roll.below(most + 1), job}; }

/// The heap is full, and one block of the sleeper's size is freed.
void one_free(world& w, bool in_interrupt) {
  w.crowd();
  const size_t size = roll.pick<size_t>({1000, 1900, pages(1), pages(4), pages(w.room)});
  std::vector<void*> blocks = w.fill(size);
  const auto free_one = [&] { w.free(std::exchange(blocks[roll.below(blocks.size())], nullptr)); };
  jobs threads{sleeper(w, size)};
  if (roll.one_in(2)) threads.emplace_back([&] { w.borrow(size, not_sleeping); });
  if (!in_interrupt) threads.emplace_back(free_one);
  race(threads, in_interrupt ? jobs{free_one} : jobs{});
  freer(w, blocks)();
}

void many_waiters(world& w) {
  w.crowd();
  const std::vector<void*> blocks = w.fill(pages(4));
  race({room_sleeper(w), sleeper(w, small_size()), sleeper(w, small_size()), sleeper(w, pages(8)), freer(w, blocks)},
       some(2, churner(w, small_size())));
}

/// The large waiter can go on only after a small one, which may be behind it in the queue.
void small_before_large(world& w) {
  w.crowd();
  std::vector<void*> blocks = w.fill(pages(4));
  void* first = std::exchange(blocks.back(), nullptr);
  const auto small = [&] {
    w.borrow(pages(4), sleeping);
    freer(w, blocks)();
  };
  race({room_sleeper(w), small, [&] { w.free(first); }});
}

/// Whoever frees the room takes a page of it for good, and may set more aside for interrupts. No later free follows.
void last_word(world& w) {
  w.crowd();
  const std::vector<void*> blocks = w.fill(pages(w.room));
  void* kept = nullptr;
  const auto shrink = [&] {
    freer(w, blocks)();
    kept = w.allocate(pages(1), not_sleeping, true);
  };
  race({sleeper(w, pages(w.room / 4 * 3)), shrink});
  w.free(kept);
}

void stranded_caches(world& w) {
  w.crowd();
  const size_t size = small_size();
  warm(w, size);
  race({room_sleeper(w), churner(w, size), churner(w, size)}, some(2, churner(w, size)));
}

/// Nothing but the fast path, against a drain and against interrupts.
void fast_path(world& w) {
  w.crowd();
  const size_t size = roll.pick<size_t>({200, 1900});
  warm(w, size);
  const auto user = [&] {
    for (uint64_t left = 1 + roll.below(64); left != 0; --left) w.borrow(size, not_sleeping);
  };
  race({user, user, drainer(w)}, some(3, churner(w, size)));
}

/// More frees than a bin holds, on other CPUs than the allocations, so that blocks pass through the depot.
void remote_frees(world& w) {
  w.crowd();
  std::vector<void*> mailbox;
  const auto produce = [&] {
    for (uint64_t left = roll.below(12); left != 0; --left) {
      void* p = w.allocate(1900, not_sleeping);
      machine::fence();
      mailbox.push_back(p);
    }
  };
  const auto consume = [&] {
    for (void* p : std::exchange(mailbox, {})) w.free(p);
  };
  produce();
  race({produce, consume, produce, reaper(w)}, {consume, produce});
  race({consume, room_sleeper(w)});
}

void reap_against_churn(world& w) {
  w.crowd();
  const size_t size = small_size();
  if (roll.one_in(2)) warm(w, size);
  const auto goes_offline = [&] {
    churn(w, size);
    w.heap.flush_cpu();
  };
  race({reaper(w), churner(w, size), goes_offline, drainer(w)}, some(4, churner(w, size)));
}

/// While `verify` reads a slab, interrupts free it and put its pages to another use.
void verify_against_reuse(world& w) {
  w.crowd();
  std::vector<void*> blocks = w.fill(pages(w.room / 16));
  const auto recycle = [&] {
    w.free(std::exchange(blocks[roll.below(blocks.size())], nullptr));
    void* p = w.allocate(small_size(), not_sleeping);
    machine::fence();
    blocks.push_back(p);
  };
  const auto verify = [&] { w.heap.inspect(); };
  race({verify, verify, recycle}, some(12, recycle));
  freer(w, blocks)();
}

void objects(world& w) {
  w.crowd();
  const auto cache = w.make_cache();
  if (roll.one_in(2)) machine::on_each_cpu(churner(w, *cache));
  jobs threads{room_sleeper(w), churner(w, *cache), churner(w, *cache)};
  if (roll.one_in(2)) threads.emplace_back([&] { roll.one_in(2) ? cache->reap() : reaper(w)(); });
  race(threads, some(2, churner(w, *cache)));
}

/// The sleeper finds the cache in the hands of someone who only wants to count it.
void counted_objects(world& w) {
  w.crowd();
  const auto cache = w.make_cache();
  machine::on_each_cpu(churner(w, *cache));
  race({room_sleeper(w), [&] { w.heap.inspect(); }});
}

/// A cache goes, with objects parked on every CPU, and another takes its number.
void cache_destruction(world& w) {
  w.crowd();
  auto doomed = w.make_cache();
  race({churner(w, *doomed), churner(w, *doomed)}, some(2, churner(w, *doomed)));
  const auto successor = [&] { churn(w, *w.make_cache()); };
  race({[&] { doomed.reset(); }, successor, drainer(w)}, some(2, churner(w, small_size())));
}

/// A reclaimer that is registered for a scope.
class callback {
 public:
  callback(world& w, std::function<void()> body) : world_(w), body_(std::move(body)) { w.heap.add_reclaimer(entry_); }
  callback(const callback&) = delete;
  ~callback() { remove(); }

  void remove() {
    if (removed_) return;
    world_.heap.remove_reclaimer(entry_);
    if (running_) fail("a callback still runs after its removal");
    removed_ = true;
  }

 private:
  void run() {
    if (!machine::may_sleep()) fail("a callback runs where it may not sleep");
    if (removed_ || std::exchange(running_, true)) fail("a callback runs twice at once, or after its removal");
    machine::step();
    body_();
    running_ = false;
  }

  world& world_;
  std::function<void()> body_;
  bool running_ = false, removed_ = false;
  kmem::reclaimer entry_{[](void* self) { static_cast<callback*>(self)->run(); }, this};
};

/// The room belongs to a reclaimer, which gives up one block a call, and may allocate as it does so.
void callbacks(world& w) {
  w.crowd();
  std::vector<void*> hoard = w.fill(pages(w.room / 4));
  const callback miser(w, [&] {
    if (hoard.empty()) return;
    void* p = hoard.back();
    hoard.pop_back();
    w.free(p);
    if (roll.one_in(2)) w.borrow(small_size(), roll.one_in(2) ? sleeping : not_sleeping);
  });
  callback visitor(w, [] {});
  jobs threads{room_sleeper(w), churner(w, small_size()), [&] { visitor.remove(); }};
  if (roll.one_in(2)) threads.emplace_back(reaper(w));
  race(threads, some(2, churner(w, small_size())));
  freer(w, hoard)();
}

/// A reap's callback sleeps for memory that only cached objects hold.
void callback_needs_objects(world& w) {
  w.crowd();
  const auto cache = w.make_cache();
  machine::on_each_cpu(churner(w, *cache));
  const callback greedy(w, room_sleeper(w));
  race({[&] { w.heap.reap(); }, [&] { w.give(*cache, w.take(*cache, false)); }});
}

/// Nothing is freed. The sleepers' memory comes from `add_region` or `set_limit`.
void more_memory(world& w) {
  w.crowd();
  const std::vector<void*> blocks = w.fill(pages(w.room));
  const size_t extra = 16 * backing::page_size;
  const auto supply = [&] {
    if (w.traits.grows) return w.heap.set_limit(w.memory() + extra);
    if (!w.heap.add_region(backing::fixed(extra), extra)) fail("a new region is refused");
  };
  jobs threads{sleeper(w, pages(8)), sleeper(w, small_size())};
  const bool in_interrupt = roll.one_in(2);
  if (!in_interrupt) threads.emplace_back(supply);
  race(threads, in_interrupt ? jobs{supply} : jobs{});
  freer(w, blocks)();
}

/// The platform has memory for one large region, or for some small ones.
void scarce_backing(world& w) {
  backing::budget = (w.room + 8) * backing::page_size;
  const size_t size = small_size();
  race({room_sleeper(w), churner(w, size), reaper(w)}, some(2, churner(w, size)));
}

void grow_hook_allocates(world& w) {
  w.crowd();
  std::vector<bool> inside(16);
  backing::on_grow = [&](const kmem::growth& g) {
    if (inside.at(machine::thread())) return;
    inside[machine::thread()] = true;
    w.borrow(1000, g.may_sleep ? sleeping : not_sleeping);
    inside[machine::thread()] = false;
  };
  const std::vector<void*> blocks = w.fill(pages(4));
  race({room_sleeper(w), sleeper(w, pages(8)), freer(w, blocks), reaper(w)}, some(2, churner(w, small_size())));
  backing::on_grow = nullptr;
}

/// A waiter that can never be served gives up on time, and takes no wake-up with it.
void timeouts(world& w) {
  w.crowd();
  std::vector<void*> blocks = w.fill(pages(4));
  const auto hopeless = [&] {
    const uint32_t milliseconds = roll.pick({1U, 10U, 200U});
    const uint64_t deadline = machine::now() + milliseconds * uint64_t{1'000'000};
    if (w.allocate(pages(w.room), {.may_fail = true, .timeout_ms = milliseconds}) != nullptr) {
      fail("a request is met beyond the limit");
    }
    if (machine::now() < deadline) fail("a request gives up before its time");
  };
  race({hopeless, sleeper(w, pages(4)), churner(w, small_size()), [&] { w.free(std::exchange(blocks[0], nullptr)); }});
  freer(w, blocks)();
}

bool grows(const subject::traits& t) { return t.grows; }

}  // namespace

std::span<const scenario> scenarios() {
  static const scenario all[] = {
      {"one-free", [](world& w) { one_free(w, false); }},
      {"interrupt-free", [](world& w) { one_free(w, true); }},
      {"many-waiters", many_waiters},
      {"small-before-large", small_before_large},
      {"last-word", last_word},
      {"stranded-caches", stranded_caches},
      {"fast-path", fast_path},
      {"remote-frees", remote_frees},
      {"reap", reap_against_churn},
      {"verify", verify_against_reuse, [](const subject::traits& t) { return t.is_checked; }},
      {"objects", objects},
      {"counted-objects", counted_objects},
      {"cache-destruction", cache_destruction},
      {"callbacks", callbacks},
      {"callback-needs-objects", callback_needs_objects},
      {"more-memory", more_memory},
      {"scarce-backing", scarce_backing, grows},
      {"grow-hook", grow_hook_allocates, grows},
      {"timeouts", timeouts, [](const subject::traits& t) { return t.has_clock; }},
  };
  return all;
}

}  // namespace explorer
