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

}  // namespace

std::vector<scenario> scenarios_of_caches() {
  return {
      {"stranded-caches", stranded_caches},
      {"fast-path", fast_path},
      {"remote-frees", remote_frees},
      {"reap", reap_against_churn},
      {"verify", verify_against_reuse, [](const subject::traits& t) { return t.is_checked; }},
  };
}

}  // namespace explorer
