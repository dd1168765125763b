#include "backing.hpp"

#include <algorithm>
#include <array>
#include <cstdlib>
#include <cstring>

#include "dice.hpp"
#include "failure.hpp"
#include "machine.hpp"

namespace explorer::backing {
namespace {

constexpr size_t lot_bytes = 4 << 20;

constexpr size_t lot_count = 256;
constexpr size_t land_bytes = lot_count * lot_bytes;

struct lot {
  size_t bytes;
  unsigned zone;
};

// One region to a lot. The lowest that is vacant goes first, so that addresses come back soon.
std::array<lot, lot_count> lots;

// Aligned to its size, so that a page map has the same shape on every run.
char* const land = static_cast<char*>(std::aligned_alloc(land_bytes, land_bytes));
size_t grown;

// What `grow` last gave each thread, and its interrupts: a loan, and the pages of its directories.
std::array<std::array<void*, 4>, 64> newest;

auto& newest_of_caller() { return newest.at(2 * size_t{machine::thread()} + (machine::in_interrupt() ? 1 : 0)); }

size_t offset_of(const void* p) {
  const auto offset = static_cast<size_t>(static_cast<const char*>(p) - land);
  if (offset >= land_bytes) fail("broken contract: a hook gets an address that is not the heap's");
  return offset;
}

lot& lot_of(const void* p) { return lots[offset_of(p) / lot_bytes]; }

}  // namespace

void reset() {
  lots = {};
  newest = {};
  grown = 0;
  frugal = false;
  budget = kmem::unlimited;
  on_grow = nullptr;
  machine::watch(machine::area::backing, land, land_bytes);
}

void* fixed(size_t bytes, unsigned zone) {
  const auto vacant = static_cast<size_t>(std::ranges::find(lots, 0U, &lot::bytes) - lots.begin());
  if (land == nullptr || vacant == lots.size() || bytes > lot_bytes) fail("no room for a region of %zu bytes", bytes);
  lots[vacant] = {bytes, zone};
  machine::hand_over();
  // A fault may read memory that was never written. What an earlier schedule left there would spoil the replay.
  return std::memset(land + vacant * lot_bytes, 0xa5, bytes);
}

kmem::block grow(const kmem::growth& g) {
  machine::require_unpinned("the grow hook");
  if (g.may_sleep && !machine::may_sleep())
    fail("broken contract: the grow hook is told that it may sleep, and it may not");
  if (on_grow) on_grow(g);
  machine::step();
  // Pages that were not wanted could take the place of the loan's directory, and no heap could then be served.
  const bool is_exact = frugal || (budget != kmem::unlimited && g.wanted == g.minimum);
  const size_t bytes = g.minimum + (is_exact ? 0 : roll.pick({0U, 4U, 16U})) * page_size;
  const size_t given = bytes <= budget - grown ? bytes : g.minimum;
  if (given > budget - grown) return {};
  grown += given;
  auto& recent = newest_of_caller();
  std::shift_right(recent.begin(), recent.end(), 1);
  void* p = recent[0] = fixed(given, g.zone);
  machine::step();
  return {p, given};
}

void release(void* p, size_t bytes) {
  if (std::ranges::count(newest_of_caller(), p) == 0) machine::require_sleepable("the release hook");
  release_anywhere(p, bytes);
}

void release_anywhere(void* p, size_t bytes) {
  machine::require_unpinned("the release hook");
  machine::step();
  lot& home = lot_of(p);
  if (home.bytes != bytes || offset_of(p) % lot_bytes != 0) {
    fail("broken contract: a region of %zu bytes is released as one of %zu", home.bytes, bytes);
  }
  std::memset(p, 0xdb, bytes);  // whoever still reads its bookkeeping follows a wild pointer
  machine::hand_over();
  home = {};
  grown -= bytes;
}

bool discard(void* p, size_t bytes) {
  machine::require_sleepable("the discard hook");
  if ((offset_of(p) | bytes) % page_size != 0 || offset_of(p) % lot_bytes + bytes > lot_of(p).bytes) {
    fail("broken contract: the discard hook gets other than whole pages of a region");
  }
  machine::step();
  if (roll.one_in(4)) return false;
  std::memset(p, 0, bytes);
  return true;
}

size_t grown_bytes() { return grown; }
unsigned zone_of(const void* p) { return lot_of(p).zone; }
uint64_t physical_address(const void* p) { return offset_of(p) + (zone_of(p) == 0 ? uint64_t{1} << 32 : 0); }

}  // namespace explorer::backing
