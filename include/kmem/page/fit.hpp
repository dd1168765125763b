// Where inside a run of pages a request can be placed.
#pragma once

#include <kmem/page/free_runs.hpp>
#include <kmem/platform/platform.hpp>

namespace kmem::detail {

/// Physical constraints on `bytes` bytes that start `lead` pages into a run.
struct physical_demand {
  physical_constraints constraints;
  size_t lead;
  size_t bytes;
  // `physical_fit`, by pointer so that a heap which is never asked for physical memory carries none of its code.
  size_t (*fit)(const void* region, const char* start, size_t length, const struct page_order& order) noexcept;
};

struct page_order {
  size_t pages = 0;
  size_t alignment = 1;  // of the virtual address
  unsigned zone = 0;
  bool emergency = false;
  bool yields = false;   // must leave alone what is held back for a sleeper
  bool prepaid = false;  // the quota has been charged for it
  const physical_demand* physical = nullptr;
};

/// Without a hook, memory is taken to be mapped one to one. Simulated addresses lay a zone's regions end to end.
template <class P>
uint64_t physical_address_in([[maybe_unused]] const region<P::page_size>& r, const void* p) noexcept {
  if constexpr (requires { P::physical_address(p); }) {
    return P::physical_address(p);
  } else if constexpr (requires { P::simulated_base(r.zone); }) {
    return P::simulated_base(r.zone) + uint64_t{r.origin} * P::page_size + (address_of(p) - address_of(r.given));
  } else {
    return address_of(p);
  }
}

template <class P>
size_t physical_fit(const void* home, const char* start, size_t length, const page_order& order) noexcept {
  constexpr size_t page_size = P::page_size;
  const auto& [limits, lead, bytes, unused] = *order.physical;
  const auto physical = [&](size_t page) {
    return physical_address_in<P>(*static_cast<const region<page_size>*>(home), start + page * page_size);
  };
  if (limits.boundary != 0 && bytes > limits.boundary) return no_fit;
  const size_t count = divide_up(bytes, page_size);

  for (size_t offset = 0; offset + order.pages <= length;) {
    const uint64_t first = physical(offset + lead);
    size_t good = 0;
    if ((address_of(start) + offset * page_size) % order.alignment == 0 && (first & (limits.alignment - 1)) == 0) {
      for (; good < count; ++good) {
        const uint64_t low = physical(offset + lead + good);
        const uint64_t high = low + lesser(page_size, bytes - good * page_size) - 1;
        if (high > limits.highest || (limits.contiguous && low != first + uint64_t{good} * page_size)) break;
        if (limits.boundary != 0 && (high ^ first) >= limits.boundary) break;
      }
    }
    if (good == count) return offset;
    // Any window that starts among the good pages would break at the same place.
    offset += greater<size_t>(good, 1);
  }
  return no_fit;
}

/// The offset in pages at which `order` fits into `length` pages at `start`, or `no_fit`.
template <size_t PageSize>
size_t fit(const region<PageSize>& home, const char* start, size_t length, const page_order& order) noexcept {
  if (order.physical != nullptr) return order.physical->fit(&home, start, length, order);
  const size_t offset = ((0 - address_of(start)) & (order.alignment - 1)) / PageSize;
  return offset <= length && order.pages <= length - offset ? offset : no_fit;
}

template <size_t PageSize>
size_t fit(page<PageSize>* run, const page_order& order) noexcept {
  return fit(run->home(), run->address(), run->run.pages, order);
}

/// The length of a run in which `order` is sure to fit, if its pages are physically in order and low enough.
template <size_t PageSize>
size_t pages_to_fit(const page_order& order) noexcept {
  uint64_t slack = order.alignment;
  if (order.physical != nullptr) {
    const physical_constraints& limits = order.physical->constraints;
    slack = greater(slack, greater(limits.alignment, limits.boundary != 0 ? uint64_t{order.physical->bytes} * 2 : 0));
  }
  return saturating_add(order.pages, static_cast<size_t>(lesser<uint64_t>((slack - 1) / PageSize, SIZE_MAX)));
}

}  // namespace kmem::detail
