// Where memory comes from: the grow hook, and zones.
#include "actors.hpp"

namespace explorer {
namespace {

/// What the heap borrows for a block as large as the room, with its bookkeeping.
size_t cost_of_room(world& w) {
  backing::frugal = true;
  void* p = w.allocate(pages(w.room), sleeping, cold);
  const size_t cost = backing::grown_bytes();
  w.free(p);
  w.finish();
  backing::reset();
  w.heap.reset();
  return cost;
}

/// The platform has memory for one large region, or for some small ones.
void scarce_backing(world& w) {
  backing::budget = cost_of_room(w) + roll.below(8) * backing::page_size;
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

/// The heap grows and shrinks with nobody who waits.
void no_sleepers(world& w) {
  const size_t size = small_size();
  const auto user = [&] {
    w.borrow(pages(w.room), not_sleeping);
    churn(w, size);
  };
  race({user, user, reaper(w)}, some(3, churner(w, size)));
}

/// A sleeper needs all the room of one zone, which is freed only after the other zone's sleeper has had all of its own.
void zone_sleepers(world& w) {
  w.crowd(0);
  const bool swapped = roll.one_in(2);
  const kmem::placement full{.zone = swapped ? 0U : 1U}, other{.zone = swapped ? 1U : 0U};
  std::vector<void*> blocks = swapped ? w.fill(pages(4)) : std::vector<void*>{};
  w.crowd(1);
  if (!swapped) blocks = w.fill(pages(4), 1);
  const size_t size = small_size();
  const auto neighbour = [&] {
    sleeper(w, pages(w.room), other)();
    freer(w, blocks)();
  };
  jobs interrupts = some(2, churner(w, size, other));
  if (roll.one_in(2)) interrupts.emplace_back(churner(w, size, full));
  race({sleeper(w, pages(w.room), full), neighbour, churner(w, size, other), churner(w, size, full)}, interrupts);
}

/// While a thread sleeps for memory of zone 1, ordinary blocks still pass through the CPUs' caches.
void zone_fast_path(world& w) {
  constexpr size_t size = 200;
  w.crowd(0);
  w.crowd(1);
  const std::vector<void*> blocks = w.fill(pages(4), 1);
  bool has_caches = true;
  machine::on_each_cpu([&] { has_caches = has_caches && w.caches(size); });
  machine::spin_lock stay_on_cpu;
  const auto probe = [&] {
    const uint64_t before = machine::steps_of_others();
    if (!has_caches || machine::sleepers() == 0 || w.caches(size) || machine::steps_of_others() != before) return;
    fail("held up: a sleeper in zone 1 keeps zone 0 off the fast path");
  };
  const auto user = [&] {
    for (int turns = 0; turns != 100 && machine::sleepers() == 0; ++turns) machine::relax();
    stay_on_cpu.hold_during(probe);
    freer(w, blocks)();
  };
  race({sleeper(w, pages(4), {.zone = 1}), user});
}

bool grows_and_waits(const subject::traits& t) { return t.grows && t.waits; }
bool has_zones(const subject::traits& t) { return t.zones > 1; }

}  // namespace

std::vector<scenario> scenarios_of_supply() {
  return {
      {"scarce-backing", scarce_backing, grows_and_waits},
      {"grow-hook", grow_hook_allocates, grows_and_waits},
      {"no-sleepers", no_sleepers, [](const subject::traits& t) { return t.grows; }},
      {"zone-sleepers", zone_sleepers, has_zones, 4},
      {"zone-fast-path", zone_fast_path, has_zones},
  };
}

}  // namespace explorer
