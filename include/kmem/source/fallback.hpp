#pragma once

#include <kmem/source/fatal.hpp>
#include <kmem/source/source.hpp>

namespace kmem {

/// Tries `first` without sleeping or panicking, and then `second` on the caller's terms. A free goes to the owner, whom
/// `first.owns` names, or else `second.owns`.
template <PageSource First, PageSource Second>
struct fallback_source {
  static_assert(detail::can_be_wrapped<First>() && detail::can_be_wrapped<Second>());
  static_assert(detail::KnowsItsBlocks<const First> || detail::KnowsItsBlocks<const Second>,
                "kmem: fallback_source cannot tell whose block is freed: one of its sources needs owns(const void*)");

  using platform = detail::source_platform<Second, First>;
  static constexpr size_t page_size = detail::greater<size_t>(First::page_size, Second::page_size);
  static constexpr bool has_clock = !detail::LacksClock<Second>;
  static constexpr bool tracks_sites = detail::TracksSites<First> || detail::TracksSites<Second>;

  [[no_unique_address]] First first{};
  [[no_unique_address]] Second second{};

  /// Either may serve, so the ZeroPolicy covers the rounding of both.
  KMEM_INLINE constexpr layout adjust(layout shape) const noexcept {
    return of_second::adjust(second, of_first::adjust(first, shape));
  }

  /// The second's cache is not tried: the first may have more than it has at hand.
  KMEM_INLINE void* take_cached(layout shape) const noexcept {
    return first_decides ? of_first::take_cached(first, for_first(shape)) : nullptr;
  }

  block allocate(layout shape, const request& terms) const noexcept {
    if (const block b = of_first::obtain(first, for_first(shape), detail::tentative(terms, effort::flush))) {
      if (!first_decides && !is_first(b.data)) refuse_overlap(b, terms.from);
      return b;
    }
    const block b = detail::as_promised_by<Second, platform>(of_second::obtain(second, shape, terms), shape, terms);
    if (first_decides && b && is_first(b.data)) refuse_overlap(b, terms.from);
    return b;
  }

  KMEM_INLINE void deallocate(void* p, layout shape, caller from) const noexcept {
    if (KMEM_LIKELY(is_first(p))) return of_first::deallocate(first, p, for_first(shape), from);
    of_second::deallocate(second, p, shape, from);
  }

  bool resize(void* p, layout before, layout after, caller from) const noexcept {
    return is_first(p) ? of_first::resize(first, p, for_first(before), for_first(after), from)
                       : of_second::resize(second, p, before, after, from);
  }

  void validate(const void* p, layout shape, caller from) const noexcept {
    is_first(p) ? of_first::validate(first, p, for_first(shape), from) : of_second::validate(second, p, shape, from);
  }

  bool wire(block b) const noexcept { return is_first(b.data) ? of_first::wire(first, b) : of_second::wire(second, b); }
  void unwire(block b) const noexcept { is_first(b.data) ? of_first::unwire(first, b) : of_second::unwire(second, b); }

  bool owns(const void* p) const noexcept
    requires(detail::KnowsItsBlocks<const First> && detail::KnowsItsBlocks<const Second>)
  {
    return first.owns(p) || second.owns(p);
  }

  bool could_ever_allocate(layout shape, size_t count) const noexcept {
    size_t share = 0;  // the most that the first could give, found bit by bit
    for (size_t step = count != 0 ? size_t{1} << detail::floor_log2(count) : 0; step != 0; step /= 2) {
      if (step <= count - share && of_first::could_ever_allocate(first, for_first(shape), share + step)) share += step;
    }
    return share == count || of_second::could_ever_allocate(second, shape, count - share);
  }

  constexpr bool operator==(const fallback_source& other) const noexcept {
    return detail::same_state(first, other.first) && detail::same_state(second, other.second);
  }

 private:
  using of_first = detail::source_hooks<const First>;
  using of_second = detail::source_hooks<const Second>;

  static constexpr bool first_decides = detail::KnowsItsBlocks<const First>;

  KMEM_INLINE bool is_first(const void* p) const noexcept {
    if constexpr (first_decides) {
      return first.owns(p);
    } else {
      return !second.owns(p);
    }
  }

  /// The second's rounding may have undone the first's.
  KMEM_INLINE layout for_first(layout shape) const noexcept {
    return detail::Adjusts<Second> ? of_first::adjust(first, shape) : shape;
  }

  [[noreturn]] static void refuse_overlap(block b, caller from) noexcept {
    detail::die<platform>("%s(%zu): one source of a fallback_source gave %p, and the other claims to own it",
                          from.function, b.size, b.data);
  }
};

}  // namespace kmem
