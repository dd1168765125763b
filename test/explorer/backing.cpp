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

// One region to a lot. The lowest that is vacant goes first, so that addresses come back soon.
std::array<size_t, 128> lots;
char* const land = static_cast<char*>(std::aligned_alloc(lot_bytes, lots.size() * lot_bytes));
size_t grown;

}  // namespace

void reset() {
  lots = {};
  grown = 0;
  budget = kmem::unlimited;
  on_grow = nullptr;
}

void* fixed(size_t bytes) {
  const auto vacant = static_cast<size_t>(std::ranges::find(lots, 0U) - lots.begin());
  if (land == nullptr || vacant == lots.size() || bytes > lot_bytes) fail("no room for a region of %zu bytes", bytes);
  lots[vacant] = bytes;
  // A fault may read memory that was never written. What an earlier schedule left there would spoil the replay.
  return std::memset(land + vacant * lot_bytes, 0xa5, bytes);
}

kmem::block grow(const kmem::growth& g) {
  machine::require_unpinned("the grow hook");
  if (g.may_sleep && !machine::may_sleep()) fail("the grow hook is told that it may sleep, and it may not");
  if (on_grow) on_grow(g);
  machine::step();
  const size_t bytes = g.minimum + roll.pick({0U, 4U, 16U}) * page_size;
  const size_t given = bytes <= budget - grown ? bytes : g.minimum;
  if (given > budget - grown) return {};
  grown += given;
  void* p = fixed(given);
  machine::step();
  return {p, given};
}

void release(void* p, size_t bytes) {
  machine::require_unpinned("the release hook");
  machine::step();
  size_t& lot = lots.at(static_cast<size_t>(static_cast<char*>(p) - land) / lot_bytes);
  if (lot != bytes) fail("a region of %zu bytes is released as one of %zu", lot, bytes);
  std::memset(p, 0xdb, page_size);  // whoever still reads the header follows a wild pointer
  lot = 0;
  grown -= bytes;
}

bool discard(void* p, size_t bytes) {
  machine::require_unpinned("the discard hook");
  machine::step();
  if (roll.one_in(4)) return false;
  std::memset(p, 0, bytes);
  return true;
}

size_t grown_bytes() { return grown; }

}  // namespace explorer::backing
