// A *span* is a stretch of pages in one use: a free run, a large block, or a slab. Each page has a two-byte mark, and
// only the marks say which descriptors mean anything. So descriptors need no setting up.
#pragma once

#include <kmem/support/bits.hpp>
#include <kmem/support/list.hpp>

namespace kmem::detail {

/// The smallest block, and the step between the smallest size classes.
inline constexpr size_t quantum = 16;

/// What a page is used for. Written by the page's owner, last, so that a reader sees a finished descriptor.
namespace use {
inline constexpr uint8_t none = 0;        // inside a run, or in somebody's hands
inline constexpr uint8_t free_first = 1;  // the two ends of a free run; under the zone's lock
inline constexpr uint8_t free_last = 2;
inline constexpr uint8_t run = 3;   // the first page of one large block
inline constexpr uint8_t slab = 4;  // plus the number of pages since the slab's first
}  // namespace use

/// Whether a stamp lies between the epochs `since` and `now`. Epochs wrap, so this is only ever a hint.
KMEM_WARM bool stamped_since(uint8_t stamp, uint8_t since, uint8_t now) noexcept {
  return static_cast<uint8_t>(stamp - since) <= static_cast<uint8_t>(now - since);
}

struct page_mark {
  atomic<uint8_t> bin;  // the bin that may cache this page's blocks, or 0; all that a free by address needs
  atomic<uint8_t> use;
};

template <size_t PageSize>
struct region;

/// Stands just before an array of descriptors.
template <size_t PageSize>
struct span_origin {
  char* first;  // the page that the first descriptor stands for
  region<PageSize>* home;
};

template <size_t PageSize>
struct span {
  static constexpr size_t most_blocks = PageSize / quantum;
  static constexpr size_t longest_slab = 120;

  struct run_state {
    uint32_t pages;
    uint16_t bin;   // of a large block: the bin that may cache it, or 0
    uint8_t shelf;  // of a free run: the lists that it is on
    bool zero;      // of a free run, and of one that has just been taken
    uint32_t warm;  // of a free run: the pages behind this many were not in use during its `period`
    uint8_t period;
  };

  struct slab_state {
    void* pool;
    uintptr_t free_map[most_blocks / word_bits];
  };

  span* next;
  span* previous;
  uint32_t index;         // in its array
  atomic<uint8_t> stamp;  // the heap's epoch when a block was last taken from it
  uint8_t slab_pages : 7;
  bool from_emergency_pool : 1;
  uint8_t : 0;                // the fields above are constant, and those below are under the pool's lock
  uint16_t free_blocks : 13;  //
  uint16_t list : 3;
  union {
    run_state run;
    slab_state slab;
  };

  const span_origin<PageSize>& origin() const noexcept {
    return reinterpret_cast<const span_origin<PageSize>*>(this - index)[-1];
  }
  region<PageSize>& home() const noexcept { return *origin().home; }
  char* address() const noexcept { return origin().first + size_t{index} * PageSize; }

  /// Cuts this run after `pages` pages and returns the rest. The run is the caller's own, so no lock is needed.
  span* split(size_t pages) noexcept {
    const auto kept = static_cast<uint32_t>(pages);
    span* rest = this + kept;
    rest->index = index + kept;
    rest->run = run;
    rest->run.pages -= kept;
    run.pages = kept;
    run.warm = lesser(run.warm, kept);
    rest->run.warm -= run.warm;
    return rest;
  }
};

static_assert(sizeof(span<4096>) <= 64);

}  // namespace kmem::detail
