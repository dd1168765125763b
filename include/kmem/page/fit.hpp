// What is asked of the page layer, and where inside a run of pages that can be placed.
#pragma once

#include <kmem/page/region.hpp>
#include <kmem/platform/hooks.hpp>

namespace kmem::detail {

inline constexpr size_t no_fit = SIZE_MAX;

/// A range of addresses. The default is empty.
struct window {
  uintptr_t start = 0, end = 0;

  bool overlaps(const void* p, size_t size) const noexcept {
    return address_of(p) < end && start < address_of(p) + size;
  }
};

/// Physical constraints on `bytes` bytes that start `lead` pages into a run.
struct physical_demand {
  physical_constraints constraints;
  size_t lead;
  size_t bytes;
  // `physical_fit`, by pointer so that a heap which is never asked for physical memory carries none of its code.
  size_t (*fit)(const void* region, const char* start, size_t length, const struct page_request& wanted) noexcept;
};

struct page_request {
  size_t pages = 0;
  size_t alignment = 1;  // of the virtual address
  unsigned zone = 0;
  uint8_t longest_loan = 0;     // a slab can use all of a loan up to this long
  bool dense = false;           // all its pages will soon be touched
  bool emergency = false;       // may use the emergency pool
  bool holder = false;          // may use what a waiter has set aside: it is that waiter's
  bool last_resort = false;     // growth has failed, so any pages will do, the interrupt reserve's too
  bool hindered = false;        // a lock could not be had for it
  bool takes_any_loan = false;  // up to `longest_loan`, however few pages are left
  bool roomy = false;           // prefers a run twice as long
  window avoid{};               // set aside for somebody else
  const physical_demand* physical = nullptr;
};

/// Without a hook, memory is taken to be mapped one to one. `home` is null for a loan.
template <class P>
uint64_t physical_address_in([[maybe_unused]] const region<P::page_size>* home, const void* p) noexcept {
  if constexpr (requires { P::physical_address(p); }) {
    return P::physical_address(p);
  } else if constexpr (PlacesRegions<P>) {
    return home->physical + (address_of(p) - address_of(home->given));
  } else {
    return address_of(p);
  }
}

/// Looks at every page, so the caller holds no lock.
template <class P>
size_t physical_fit(const void* home, const char* start, size_t length, const page_request& wanted) noexcept {
  constexpr size_t page_size = P::page_size;
  const auto& [limits, lead, bytes, unused] = *wanted.physical;
  const auto physical = [&](size_t page) {
    return physical_address_in<P>(static_cast<const region<page_size>*>(home), start + page * page_size);
  };
  if (limits.boundary != 0 && bytes > limits.boundary) return no_fit;
  const size_t count = divide_up(bytes, page_size);

  for (size_t offset = 0; offset + wanted.pages <= length;) {
    const char* place = start + offset * page_size;
    const uint64_t first = physical(offset + lead);
    size_t good = 0;
    if (address_of(place) % wanted.alignment == 0 && (first & (limits.alignment - 1)) == 0 &&
        !wanted.avoid.overlaps(place, wanted.pages * page_size)) {
      for (; good < count; ++good) {
        const uint64_t low = physical(offset + lead + good);
        const uint64_t high = low + lesser(page_size, bytes - good * page_size) - 1;
        if (high > limits.highest || (limits.contiguous && low != first + uint64_t{good} * page_size)) break;
        if (limits.boundary != 0 && (high ^ first) >= limits.boundary) break;
      }
    }
    if (good == count) return offset;
    // Any place that starts among the good pages would break at the same point.
    offset += greater<size_t>(good, 1);
  }
  return no_fit;
}

/// As `fit`, leaving physical constraints aside. It takes constant time.
template <size_t PageSize>
KMEM_WARM size_t virtual_fit(const char* start, size_t length, const page_request& wanted) noexcept {
  const auto first_from = [&](uintptr_t lowest) {
    return (lowest - address_of(start)) / PageSize + ((0 - lowest) & (wanted.alignment - 1)) / PageSize;
  };
  const auto fits = [&](size_t offset) { return offset <= length && wanted.pages <= length - offset; };
  size_t offset = first_from(address_of(start));
  if (!fits(offset)) return no_fit;
  if (KMEM_LIKELY(!wanted.avoid.overlaps(start + offset * PageSize, wanted.pages * PageSize))) return offset;
  offset = first_from(wanted.avoid.end);
  return fits(offset) ? offset : no_fit;
}

/// The offset in pages at which `wanted` fits into `length` pages at `start`, or `no_fit`.
template <size_t PageSize>
size_t fit(const region<PageSize>* home, const char* start, size_t length, const page_request& wanted) noexcept {
  if (wanted.physical != nullptr) return wanted.physical->fit(home, start, length, wanted);
  return virtual_fit<PageSize>(start, length, wanted);
}

/// The length of a run in which `wanted` is sure to fit, if its pages are physically in order and low enough.
template <size_t PageSize>
size_t pages_to_fit(const page_request& wanted) noexcept {
  uint64_t slack = wanted.alignment;
  if (wanted.physical != nullptr) {
    const physical_constraints& limits = wanted.physical->constraints;
    const uint64_t straddle = limits.boundary != 0 ? uint64_t{wanted.physical->bytes} * 2 : 0;
    slack = greater(slack, greater(limits.alignment, straddle));
  }
  return saturating_add(wanted.pages, static_cast<size_t>(lesser<uint64_t>((slack - 1) / PageSize, SIZE_MAX)));
}

}  // namespace kmem::detail
