// The tests of the C functions are compiled once, and linked to each of several hosted heaps. This is their handle on
// the heap, and what they share.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <cstring>
#include <thread>
#include <vector>

#include "common/blocks.hpp"
#include "common/child.hpp"

namespace rig {

using test::check_panics, test::holds_only, test::is_aligned, test::KiB, test::MiB;

extern const bool checks_size, checks_everything, shares_umem;
extern const int ddi_version;

size_t held_after_reap();
void set_limit(size_t bytes);
size_t sleeps();
uint64_t physical_address(const void* p);
void as_interrupt(void (*code)());

// ASan reports an overrun before the heap can, and both sanitizers make mlock do nothing.
#if defined(__has_feature)
inline constexpr bool under_asan = __has_feature(address_sanitizer), under_tsan = __has_feature(thread_sanitizer);
#else
inline constexpr bool under_asan = false, under_tsan = false;
#endif

inline constexpr size_t page = 4096;
inline constexpr size_t sizes[] = {1, 7, 16, 24, 100, 192, 513, 1000, 4096, 4097, 8192, 12288, 70000, MiB, MiB + 1};
inline constexpr size_t wrapping_sizes[] = {SIZE_MAX, SIZE_MAX - 1, SIZE_MAX - 15, SIZE_MAX - 4095, SIZE_MAX / 2 + 1};

/// Checks that a scope gives back all that it takes. Meanwhile the heap may have only `room` more bytes.
class balanced {
 public:
  explicit balanced(size_t room = 0) { set_limit(room != 0 ? before_ + room : SIZE_MAX); }
  balanced(const balanced&) = delete;
  ~balanced() {
    set_limit(SIZE_MAX);
    CHECK(held_after_reap() == before_);
  }

 private:
  size_t before_ = held_after_reap();
};

/// Holds every block that `allocate` gives. A reaper may be freeing what the caches held just as a request fails, so
/// it stops only at a null that follows a pause.
class hoard {
 public:
  hoard(const std::function<void*()>& allocate, void (*free_one)(void*)) : free_one_(free_one) {
    for (size_t before = SIZE_MAX; blocks.size() != before;) {
      if (!blocks.empty()) std::this_thread::sleep_for(std::chrono::milliseconds(25));
      before = blocks.size();
      while (void* p = allocate()) blocks.push_back(p);
    }
  }
  hoard(const hoard&) = delete;
  ~hoard() { release(); }

  void release() {
    for (void* p : blocks) free_one_(p);
    blocks.clear();
  }

  std::vector<void*> blocks;

 private:
  void (*free_one_)(void*);
};

/// Checks that `sleeper` goes to sleep, and that it comes back with memory once `full` is released.
inline void check_waits(hoard& full, const std::function<bool()>& sleeper) {
  const size_t before = sleeps();
  std::atomic<bool> returned = false;
  bool succeeded = false;
  std::thread thread([&] {
    succeeded = sleeper();
    returned = true;
  });
  while (sleeps() == before && !returned) std::this_thread::yield();
  CHECK(!returned);
  full.release();
  thread.join();
  CHECK(succeeded);
}

/// Checks that blocks of each size are aligned for any C type, and that they do not overlap.
inline void check_blocks(void* (*allocate)(size_t), void (*release)(void*, size_t)) {
  constexpr unsigned char count = 5;
  for (const size_t size : sizes) {
    CAPTURE(size);
    void* blocks[count];
    for (unsigned char i = 0; i < count; ++i) {
      blocks[i] = allocate(size);
      REQUIRE(blocks[i] != nullptr);
      CHECK(is_aligned(blocks[i], std::max(alignof(max_align_t), 2 * sizeof(void*))));
      std::memset(blocks[i], i, size);
    }
    for (unsigned char i = 0; i < count; ++i) {
      CHECK(holds_only(blocks[i], size, i));
      release(blocks[i], size);
    }
  }
}

/// Checks that a zeroing function clears blocks that were just freed dirty.
inline void check_zeroes(void* (*allocate)(size_t), void (*release)(void*, size_t)) {
  for (const size_t size : sizes) {
    for (int round = 0; round < 3; ++round) {
      void* p = allocate(size);
      REQUIRE(p != nullptr);
      CHECK_MESSAGE(holds_only(p, size, 0), size);
      std::memset(p, 0xa5, size);
      release(p, size);
    }
  }
}

}  // namespace rig
