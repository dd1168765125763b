#pragma once

#include <kmem/support/request.hpp>

namespace kmem {

/// Supplies the memory. `allocate` honours the request: where it may not fail, it does not return without a block.
/// docs/policies.md lists the optional members.
template <class S>
concept PageSource = requires(S& source, layout shape, const request& terms, void* p, caller from) {
  { size_t{S::page_size} };
  { source.allocate(shape, terms) } noexcept -> detail::Same<block>;
  { source.deallocate(p, shape, from) } noexcept;
};

namespace detail {

template <class S>
concept TracksSites = S::tracks_sites;
template <class S>
concept LacksClock = !S::has_clock;

}  // namespace detail
}  // namespace kmem

/// As a default argument, the `kmem::caller` of the function, with its site if `Source` has a use for one.
#define KMEM_CALLER(Source, function) \
  (::kmem::detail::TracksSites<Source> ? ::kmem::caller::here(function) : ::kmem::caller{function})
