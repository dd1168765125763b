// A region is one stretch of memory that was given to the heap: [header][a descriptor for each page][the pages].
#pragma once

#include <kmem/support/bits.hpp>
#include <kmem/support/list.hpp>

namespace kmem::detail {

/// The smallest block, and the step between the smallest size classes.
inline constexpr size_t quantum = 16;

/// What a page is used for. Written by the page's owner, last, so that a reader sees a finished descriptor.
namespace use {
inline constexpr uint8_t none = 0;       // free, the heap's own, or inside a run whose tail is not marked
inline constexpr uint8_t tail = 1;       // `run.pages` pages after the first page of a slab or run
inline constexpr uint8_t run = 2;        // first page of one large block
inline constexpr uint8_t slab = 4;       // first page of a slab, with these flags:
inline constexpr uint8_t is_short = 8;   //   it has the fewest pages that hold a block
inline constexpr uint8_t reserved = 16;  //   it came from the emergency pool
}  // namespace use

template <size_t PageSize>
struct region;

/// A page descriptor. All zero is a valid one.
template <size_t PageSize>
struct page {
  static constexpr size_t most_blocks = PageSize / quantum;

  struct run_state {
    uint32_t pages;
    uint32_t dirty;  // the pages after this many are known to be zero
  };

  struct slab_state {
    void* pool;
    uintptr_t free_map[most_blocks / word_bits];
  };

  page* next;
  page* previous;
  uint32_t index;  // in the region; valid in the first page of a run
  bool free_edge;  // first or last page of a free run; under the zone's lock
  atomic<uint8_t> kind;
  uint16_t free_blocks;  // of a slab; under its pool's lock
  union {
    run_state run;
    slab_state slab;
  };

  region<PageSize>& home() noexcept { return *(reinterpret_cast<region<PageSize>*>(this - index) - 1); }
  char* address() noexcept { return home().first + size_t{index} * PageSize; }

  /// Cuts this run after `pages` pages and returns the rest. The run is the caller's own, so no lock is needed.
  page* split(size_t pages) noexcept {
    const auto kept = static_cast<uint32_t>(pages);
    page* rest = this + kept;
    rest->index = index + kept;
    rest->run = {run.pages - kept, run.dirty - lesser(run.dirty, kept)};
    run = {kept, lesser(run.dirty, kept)};
    return rest;
  }
};

template <size_t PageSize>
struct alignas(64) region {
  /// An entry in the region map.
  struct link {
    atomic<link*> next;
    region* owner;
  };
  static constexpr unsigned most_links = 5;

  char* first;   // the first page
  size_t bytes;  // of all the pages
  char* given;   // the memory as it was given, header included
  size_t given_bytes;
  size_t origin;  // pages that the zone had been given before this region
  unsigned zone;
  bool grown;
  atomic<bool> ready;  // the descriptors are initialised
  atomic<region*> next;
  region* next_retired;
  link links[most_links];

  /// The bytes that are sure to yield `pages` pages, at any alignment.
  static constexpr size_t bytes_for(size_t pages) noexcept {
    return pages * (PageSize + sizeof(page<PageSize>)) + sizeof(region) + alignof(region) + PageSize;
  }

  /// Writes a header into the memory. Null if not even that fits.
  static region* create(void* base, size_t size, unsigned zone, bool grown) noexcept {
    const size_t skipped = (0 - address_of(base)) % alignof(region);
    if (size < skipped + sizeof(region)) return nullptr;
    char* start = static_cast<char*>(base);
    const uintptr_t table = address_of(start + skipped) + sizeof(region);
    const uintptr_t end = (address_of(start) + size) & ~(PageSize - 1);
    const size_t pages = lesser<size_t>(saturating_sub(end, table) / (PageSize + sizeof(page<PageSize>)), UINT32_MAX);
    auto* r = new (at{start + skipped}) region{};
    r->first =
        pages == 0 ? start : start + (align_up(table + pages * sizeof(page<PageSize>), PageSize) - address_of(start));
    r->bytes = pages * PageSize;
    r->given = start;
    r->given_bytes = size;
    r->zone = zone;
    r->grown = grown;
    return r;
  }

  /// Initialises the descriptors, and returns all the pages as one run. Zeroed memory is left untouched.
  page<PageSize>* format(bool known_zero) noexcept {
    if (!known_zero) __builtin_memset(static_cast<void*>(descriptors()), 0, pages() * sizeof(page<PageSize>));
    const auto count = static_cast<uint32_t>(pages());
    descriptors()->run = {count, known_zero ? 0 : count};
    return descriptors();
  }

  size_t pages() const noexcept { return bytes / PageSize; }
  page<PageSize>* descriptors() noexcept { return reinterpret_cast<page<PageSize>*>(this + 1); }

  bool holds(const void* p) const noexcept { return address_of(p) - address_of(first) < bytes; }
  page<PageSize>* page_of(const void* p) noexcept {
    return descriptors() + (address_of(p) - address_of(first)) / PageSize;
  }

  bool overlaps(const void* base, size_t size) const noexcept {
    return address_of(base) < address_of(given) + given_bytes && address_of(given) < address_of(base) + size;
  }
};

}  // namespace kmem::detail
