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
template <class S>
concept TakesCached = requires(S& source) { source.take_cached(layout{}); };
template <class S>
concept Adjusts = requires(const S& source) { source.adjust(layout{}); };
template <class S>
concept Validates = requires(S& source, void* p) { source.validate(p, layout{}, caller{}); };
template <class S>
concept Resizes = requires(S& source, void* p) { bool{source.resize(p, layout{}, layout{}, caller{})}; };
template <class S>
concept KnowsItsBlocks = requires(S& source, const void* p) { bool{source.owns(p)}; };
template <class S>
concept WiresBlocks = requires(S& source, block b) {
  bool{source.wire(b)};
  source.unwire(b);
};

/// The optional members of a source, each with its default. `S` may be const.
template <class S>
struct source_hooks {
  KMEM_INLINE static constexpr layout adjust([[maybe_unused]] const S& source, layout shape) noexcept {
    if constexpr (Adjusts<S>) return source.adjust(shape);
    return shape;
  }

  KMEM_INLINE static void* take_cached([[maybe_unused]] S& source, [[maybe_unused]] layout shape) noexcept {
    if constexpr (TakesCached<S>) return source.take_cached(shape);
    return nullptr;
  }

  KMEM_INLINE static size_t take_cached(S& source, layout shape, void** out, size_t count) noexcept {
    if constexpr (requires { source.take_cached(shape, out, count); }) return source.take_cached(shape, out, count);
    size_t taken = 0;
    while (taken != count && (out[taken] = take_cached(source, shape)) != nullptr) ++taken;
    return taken;
  }

  /// The fast path, and then the slow one.
  KMEM_INLINE static block obtain(S& source, layout shape, const request& terms) noexcept {
    if (void* p = take_cached(source, shape)) return {p, shape.size};
    return source.allocate(shape, terms);
  }

  /// Takes null.
  KMEM_INLINE static void deallocate(S& source, void* p, layout shape, caller from) noexcept {
    // A source with a fast path sees null there for nothing.
    if (TakesCached<S> || p != nullptr) source.deallocate(p, shape, from);
  }

  KMEM_INLINE static void deallocate(S& source, void* const* blocks, size_t count, layout shape, caller from) noexcept {
    if constexpr (requires { source.deallocate(blocks, count, shape, from); }) {
      source.deallocate(blocks, count, shape, from);
    } else {
      for (size_t i = 0; i != count; ++i) {
        if (blocks[i] != nullptr) source.deallocate(blocks[i], shape, from);
      }
    }
  }

  KMEM_INLINE static void validate([[maybe_unused]] S& source, [[maybe_unused]] const void* p,
                                   [[maybe_unused]] layout shape, [[maybe_unused]] caller from) noexcept {
    if constexpr (Validates<S>) source.validate(const_cast<void*>(p), shape, from);
  }

  static bool resize([[maybe_unused]] S& source, [[maybe_unused]] void* p, [[maybe_unused]] layout before,
                     [[maybe_unused]] layout after, [[maybe_unused]] caller from) noexcept {
    if constexpr (Resizes<S>) return source.resize(p, before, after, from);
    return false;
  }

  static bool could_ever_allocate(S& source, layout shape, size_t count) noexcept {
    if constexpr (requires { source.could_ever_allocate(shape, count); }) {
      return source.could_ever_allocate(shape, count);
    }
    return true;
  }

  static bool could_ever_move(S& source, layout before, layout after) noexcept {
    if constexpr (requires { source.could_ever_move(before, after); }) return source.could_ever_move(before, after);
    return true;
  }

  static bool wire([[maybe_unused]] S& source, [[maybe_unused]] block b) noexcept {
    if constexpr (WiresBlocks<S>) return source.wire(b);
    return false;
  }

  static void unwire([[maybe_unused]] S& source, [[maybe_unused]] block b) noexcept {
    if constexpr (WiresBlocks<S>) source.unwire(b);
  }
};

/// For a source that another holds, and calls from its own const functions.
template <class S>
constexpr bool can_be_wrapped() noexcept {
  static_assert(PageSource<const S>, "kmem: a source inside another needs const or static functions");
  return true;
}

/// The same terms, for a try that neither waits beyond `most` nor panics.
constexpr request tentative(request terms, effort most) noexcept {
  terms.up_to = lesser(terms.up_to, most);
  terms.may_fail = true;
  return terms;
}

/// Whether two sources, or two alignment policies, are interchangeable.
template <class Policy>
constexpr bool same_state([[maybe_unused]] const Policy& a, [[maybe_unused]] const Policy& b) noexcept {
  if constexpr (__is_empty(Policy)) {
    return true;
  } else if constexpr (requires { a == b; }) {
    return a == b;
  } else {
    static_assert(__has_unique_object_representations(Policy),
                  "kmem: std_allocator cannot compare this source or alignment policy by its bytes: add operator==");
    return __builtin_memcmp(&a, &b, sizeof(Policy)) == 0;
  }
}

}  // namespace detail
}  // namespace kmem

/// As a default argument, the `kmem::caller` of the function, with its site if `Source` has a use for one.
#define KMEM_CALLER(Source, function) \
  (::kmem::detail::TracksSites<Source> ? ::kmem::caller::here(function) : ::kmem::caller{function})
