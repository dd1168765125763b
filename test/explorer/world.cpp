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

void world::crowd(unsigned zone) {
  if (traits.grows) {
    heap.set_limit(memory_);
  } else {
    const size_t before = heap.available();
    if (!heap.add_region(backing::fixed(memory_, zone), memory_, zone)) fail("the first region is refused");
    at_first_ += heap.available() - before;
  }
  const kmem::placement where{.zone = zone, .cold = true};
  void* kept = allocate(pages(room), sleeping, where);
  for (size_t count = 128; count != 0; count /= 2) {
    while (count == 1 || zone != 0 || heap.available() >= count * backing::page_size) {
      void* p = allocate(pages(count), not_sleeping, where);
      if (p == nullptr) break;
      ballast_.push_back(p);
    }
  }
  free(kept);
}

std::vector<void*> world::fill(size_t size, unsigned zone) {
  std::vector<void*> blocks;
  while (void* p = allocate(size, not_sleeping, {.zone = zone, .cold = true})) blocks.push_back(p);
  if (blocks.empty()) fail("an empty room has no block of %zu bytes", size);
  return blocks;
}

void world::finish() {
  for (void* p : ballast_) free(p);
  if (!heap.release_all()) fail("leak: the heap holds %zu bytes after the last free", heap.held());
  if (!ledger_.empty()) fail("leak: %zu objects were never destructed", ledger_.size());
  if (backing::grown_bytes() != 0) fail("leak: %zu bytes of regions were never released", backing::grown_bytes());
  // Pages that are lost after the quota has been refunded show only here.
  if (heap.available() < at_first_) fail("leak: %zu bytes are free, of %zu at first", heap.available(), at_first_);
}

void* world::allocate(size_t size, const kmem::request& terms, const kmem::placement& where) {
  const kmem::block b = as_promised(terms.may_sleep(), [&] { return heap.allocate(size, terms, where); });
  if (!b && !terms.may_fail) fail("a request for %zu bytes that must not fail gives null", size);
  if (!b) return nullptr;
  auto* start = static_cast<char*>(b.data);
  if (where.zone != 0 && backing::zone_of(start) != where.zone) fail("a block is not from zone %u", where.zone);
  if (b.known_zero && !holds_only(start, size, 0)) fail("corruption: a block that is said to be zero is not");
  // Odd, so that no word of it is a pointer or null. Cold blocks are the bulk of the heap, and get only a token.
  last_stamp_ += 2;
  enter({start, size, where.cold ? std::min<size_t>(size, 64) : size, static_cast<char>(last_stamp_ | 1),
         where.cold || where.zone != 0});
  return start;
}

void world::free(void* p) {
  if (p == nullptr) return;
  const claim c = strike(p);
  const machine::no_sleep_scope ban;
  c.placed || roll.one_in(4) ? heap.deallocate_any(p) : heap.deallocate(p, c.size);
}

void world::resize(void* p, size_t size) {
  if (p == nullptr) return;
  claim c = strike(p);
  const machine::no_sleep_scope ban;
  if (heap.resize(p, size)) c.size = size;
  c.stamped = std::min(c.stamped, c.size);
  c.placed = true;
  enter(c);
}

void world::borrow(size_t size, const kmem::request& terms, const kmem::placement& where) {
  void* p = allocate(size, terms, where);
  machine::step();
  free(p);
}

bool world::caches(size_t size) {
  const machine::no_sleep_scope ban;
  for (int tries = 0; tries != 8; ++tries) {  // a cache may have to earn its room
    borrow(size, not_sleeping);
    if (void* p = heap.take_cached(size)) return heap.deallocate(p, size), true;
  }
  return false;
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
    if (destructors_need_a_thread && machine::pinned()) fail("a destructor runs in an interrupt or under a spin lock");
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
  machine::note_write(p, sizeof *p);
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
  machine::note_write(c.start, c.size);
  std::memset(c.start, c.stamp, c.stamped);
  ledger_.push_back(c);
}

world::claim world::strike(const void* p) {
  const auto found = std::ranges::find(ledger_, p, &claim::start);
  if (found == ledger_.end()) fail("handed out twice: an object is used or destructed after its destructor");
  const claim c = *found;
  ledger_.erase(found);
  machine::note_write(c.start, c.size);
  if (!holds_only(c.start, c.stamped, c.stamp)) fail("corruption: a live block of %zu bytes was written to", c.size);
  return c;
}

}  // namespace explorer
