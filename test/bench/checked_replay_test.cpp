// The main example's check of block contents must catch a faulty allocator.

#include "../../examples/replay/checked_replay.hpp"

#include <doctest/doctest.h>

#include <vector>

#include "reading.hpp"

namespace {

/// Puts the block of slot N at N times `Stride`, and never zeroes it.
template <std::size_t Stride>
struct strided {
  alignas(16) static inline unsigned char memory[128];
  static void* allocate_as(const trace::event& e) { return memory + e.slot * Stride; }
  static void deallocate(void*, std::size_t) {}
};

template <std::size_t Stride>
void replay(const std::string& text) {
  std::vector<void*> blocks(2);
  checked_replay<strided<Stride>>(read_bytes(text), blocks, 16, false, [] {});
}

}  // namespace

TEST_CASE("overlap, misalignment and missing zeroes are each caught") {
  const std::string two_blocks = "a 0 0 32 s\na 0 1 32 s\nf 0 0\nf 0 1\n";
  CHECK_NOTHROW(replay<32>(two_blocks));
  CHECK_THROWS_WITH(replay<16>(two_blocks), "event 3: the block changed while it was live");
  CHECK_THROWS_WITH(replay<40>(two_blocks), "event 2: the block is misaligned");
  CHECK_THROWS_WITH(replay<32>(two_blocks + "a 0 0 8 sz"), "event 5: the block is not zero");
}
