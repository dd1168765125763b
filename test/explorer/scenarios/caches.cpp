// The CPUs' caches and the depots, against those who empty or inspect them.
#include "actors.hpp"

namespace explorer {
namespace {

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
      machine::hand_over();
      mailbox.push_back(p);
    }
  };
  const auto consume = [&] {
    machine::hand_over();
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
    const machine::no_sleep_scope ban;
    w.heap.flush_cpu();
  };
  race({reaper(w), churner(w, size), goes_offline, drainer(w)}, some(4, churner(w, size)));
}

/// While `verify` reads a slab, interrupts free it and put its pages to another use.
void verify_against_reuse(world& w) {
  w.crowd();
  std::vector<void*> blocks = w.fill(pages(w.room / 16));
  const auto recycle = [&] {
    machine::hand_over();
    w.free(std::exchange(blocks[roll.below(blocks.size())], nullptr));
    void* p = w.allocate(small_size(), not_sleeping);
    machine::hand_over();
    blocks.push_back(p);
  };
  const auto verify = [&] { w.heap.inspect(); };
  race({verify, verify, recycle}, some(12, recycle));
  freer(w, blocks)();
}

/// Requests that may not sleep and cannot be met take the caches of CPUs that may be using them just then.
void idle_cpus(world& w) {
  w.crowd();
  const size_t size = roll.pick<size_t>({200, 1900});
  warm(w, size);
  const auto cache = w.make_cache();
  if (roll.one_in(2)) machine::on_each_cpu([&] { w.give(*cache, w.take(*cache, false)); });
  const auto user = [&] {
    for (uint64_t left = 1 + roll.below(32); left != 0; --left) w.borrow(size, not_sleeping);
  };
  const auto thief = [&] { w.borrow(pages(w.room), not_sleeping); };
  jobs threads{user, thief, [&] { w.give(*cache, w.take(*cache, false)); }};
  if (w.traits.waits && roll.one_in(2)) threads.emplace_back(room_sleeper(w));
  race(threads, some(3, roll.one_in(2) ? std::function<void()>(thief) : churner(w, size)));
}

/// Enough ticks of the reaper for caches to be taken and pages to go back, against their use.
void reaper_ticks(world& w) {
  w.crowd();
  const size_t size = small_size();
  warm(w, size);
  const auto cache = w.make_cache();
  machine::on_each_cpu(churner(w, *cache));
  for (uint64_t left = roll.below(5); left != 0; --left) w.heap.maintain();
  const auto ticks = [&] {
    for (uint64_t left = 1 + roll.below(4); left != 0; --left) w.heap.maintain();
  };
  race({ticks, churner(w, size), churner(w, *cache), roll.one_in(2) ? std::function<void()>(ticks) : drainer(w)},
       some(2, churner(w, size)));
}

/// A large block grows into pages that others are freeing and taking, and gives them back to a sleeper.
void resizing(world& w) {
  w.crowd();
  const auto buffer = [&] {
    void* p = w.allocate(pages(17), not_sleeping, {.cold = true});
    for (uint64_t left = 1 + roll.below(4); left != 0; --left) w.resize(p, pages(1 + roll.below(w.room)));
    w.free(p);
  };
  race({buffer, churner(w, small_size()), drainer(w)}, some(2, churner(w, small_size())));
}

}  // namespace

std::vector<scenario> scenarios_of_caches() {
  return {
      {"stranded-caches", stranded_caches},
      {"fast-path", fast_path},
      {"remote-frees", remote_frees},
      {"reap", reap_against_churn},
      {"idle-cpus", idle_cpus, [](const subject::traits&) { return true; }, 2},
      {"reaper", reaper_ticks},
      {"resize", resizing},
      {"verify", verify_against_reuse, [](const subject::traits& t) { return t.is_checked; }},
  };
}

}  // namespace explorer
