#include "world.hpp"

#include <algorithm>
#include <cstring>
#include <optional>
#include <utility>

#include "dice.hpp"
#include "failure.hpp"
#include "machine.hpp"

namespace explorer {
namespace {

// The least that has per-CPU caches, and the least that has depots and an emergency pool too.
constexpr size_t small_memory = 256 << 10;
constexpr size_t large_memory = 1100 << 10;

bool holds_only(const char* p, size_t size, char value) {
  return size == 0 || (*p == value && std::memcmp(p, p + 1, size - 1) == 0);
}

auto as_promised(bool may_sleep, auto call) {
  std::optional<machine::no_sleep_scope> ban;
  if (!may_sleep) ban.emplace();
  return call();
}

}  // namespace

world::world(subject& s)
    : heap(s),
      traits(s.describe()),
      room(roll.pick({16U, 32U})),
      // Filling a checked heap with patterns takes longer than the schedule itself.
      memory_(roll.one_in(traits.is_checked ? 8 : 2) ? large_memory : small_memory) {
  backing::reset();
  heap.reset();
}

void world::crowd() {
  if (traits.grows) {
    heap.set_limit(memory_);
  } else if (!heap.add_region(backing::fixed(memory_), memory_)) {
    fail("the first region is refused");
  }
  void* kept = allocate(pages(room), sleeping, true);
  for (size_t count = 128; count != 0; count /= 2) {
    while (count == 1 || heap.available() >= count * backing::page_size) {
      void* p = allocate(pages(count), not_sleeping, true);
      if (p == nullptr) break;
      ballast_.push_back(p);
    }
  }
  free(kept);
}

std::vector<void*> world::fill(size_t size) {
  std::vector<void*> blocks;
  while (void* p = allocate(size, not_sleeping, true)) blocks.push_back(p);
  if (blocks.empty()) fail("an empty room has no block of %zu bytes", size);
  return blocks;
}

void world::finish() {
  for (void* p : ballast_) free(p);
  if (!heap.release_all()) fail("leak: the heap holds %zu bytes after the last free", heap.held());
  if (!ledger_.empty()) fail("leak: %zu objects were never destructed", ledger_.size());
  if (backing::grown_bytes() != 0) fail("leak: %zu bytes of regions were never released", backing::grown_bytes());
  // Pages that are lost after the quota has been refunded show only here.
  if (!traits.grows && heap.available() < memory_ / 16 * 15) fail("leak: only %zu bytes are free", heap.available());
}

void* world::allocate(size_t size, const kmem::request& terms, bool cold) {
  const kmem::block b = as_promised(terms.may_sleep(), [&] { return heap.allocate(size, terms, cold); });
  if (!b && !terms.may_fail) fail("a request for %zu bytes that must not fail gives null", size);
  if (!b) return nullptr;
  auto* start = static_cast<char*>(b.data);
  if (b.known_zero && !holds_only(start, size, 0)) fail("corruption: a block that is said to be zero is not");
  // Odd, so that no word of it is a pointer or null. Cold blocks are the bulk of the heap, and get only a token.
  last_stamp_ += 2;
  enter({start, size, cold ? std::min<size_t>(size, 64) : size, static_cast<char>(last_stamp_ | 1), cold});
  return start;
}

void world::free(void* p) {
  if (p == nullptr) return;
  const claim c = strike(p);
  const machine::no_sleep_scope ban;
  c.cold || roll.one_in(4) ? heap.deallocate_any(p) : heap.deallocate(p, c.size);
}

void world::borrow(size_t size, const kmem::request& terms) {
  void* p = allocate(size, terms);
  machine::step();
  free(p);
}

std::unique_ptr<object_source> world::make_cache() {
  const bool owns_blocks = roll.one_in(2);
  const auto construct = [this, owns_blocks](void* memory, const kmem::request& terms) {
    machine::require_unpinned("a constructor");
    enter({static_cast<char*>(memory), sizeof(object), 0, 0, false});
    const object* p = new (memory) object{false, owns_blocks ? allocate(500, terms) : nullptr, {}};
    if (!owns_blocks || p->owned != nullptr) return true;
    strike(memory);
    return false;
  };
  const auto destruct = [this](object* p) {
    machine::require_unpinned("a destructor");
    if (p->in_use) fail("handed out twice: an object is destructed while in use");
    free(p->owned);
    strike(p);
  };
  return heap.make_cache({construct, destruct});
}

object* world::take(object_source& cache, bool may_sleep) {
  object* p = as_promised(may_sleep, [&] { return cache.allocate(may_sleep); });
  if (p == nullptr && may_sleep) fail("a request for an object that must not fail gives null");
  if (p == nullptr) return nullptr;
  enter(strike(p));  // only a constructed object is in the ledger
  if (std::exchange(p->in_use, true)) fail("handed out twice: the object is in use");
  return p;
}

void world::give(object_source& cache, object* p) {
  if (p == nullptr) return;
  p->in_use = false;
  const machine::no_sleep_scope ban;
  cache.deallocate(p);
}

void world::enter(const claim& c) {
  for (const claim& other : ledger_) {
    if (c.start < other.start + other.size && other.start < c.start + c.size) {
      fail("handed out twice: a block of %zu bytes overlaps a live one of %zu", c.size, other.size);
    }
  }
  std::memset(c.start, c.stamp, c.stamped);
  ledger_.push_back(c);
}

world::claim world::strike(const void* p) {
  const auto found = std::ranges::find(ledger_, p, &claim::start);
  if (found == ledger_.end()) fail("handed out twice: an object is used or destructed after its destructor");
  const claim c = *found;
  ledger_.erase(found);
  if (!holds_only(c.start, c.stamped, c.stamp)) fail("corruption: a live block of %zu bytes was written to", c.size);
  return c;
}

}  // namespace explorer
