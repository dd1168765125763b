#pragma once

#include <kmem/policy/alignment.hpp>
#include <kmem/policy/sleep.hpp>
#include <kmem/policy/zero.hpp>
#include <kmem/source/source.hpp>

namespace kmem {

/// Four policies, composed. It is an empty type if they all are; otherwise list their values in braces, in order.
template <SleepPolicy Sleep, ZeroPolicy Zero, AlignmentPolicy Alignment, PageSource Source>
struct allocator {
  static_assert(!(detail::NeedsClock<Sleep> && detail::LacksClock<Source>),
                "kmem: this SleepPolicy needs a clock, and the heap's platform has no now()");

  using sleep_policy = Sleep;
  using zero_policy = Zero;
  using alignment_policy = Alignment;
  using source_type = Source;

  /// Whether only size 0 gives null.
  static constexpr bool never_fails = detail::NeverFails<Sleep>;

  [[no_unique_address]] Sleep sleep{};
  [[no_unique_address]] Zero zero{};
  [[no_unique_address]] Alignment alignment{};
  [[no_unique_address]] Source source{};

  /// Size 0 gives null. The policy's alignment is raised to `at_least`, a power of two, which the free must repeat.
  [[nodiscard]] KMEM_INLINE void* allocate(size_t size, size_t at_least = 1,
                                           caller from = KMEM_CALLER(Source, "allocate")) noexcept {
    if (void* p = take_cached(size, at_least); KMEM_LIKELY(p != nullptr)) return p;
    return acquire(size, at_least, from);
  }

  /// The fast path alone: a block that the source has at hand, or null.
  [[nodiscard]] KMEM_INLINE void* take_cached([[maybe_unused]] size_t size,
                                              [[maybe_unused]] size_t at_least = 1) noexcept {
    if constexpr (requires { source.take_cached(layout{}); }) {
      const layout shape = layout_for(size, at_least);
      void* p = source.take_cached(shape);
      if (KMEM_LIKELY(p != nullptr)) zero.on_allocate({p, shape.size});
      return p;
    }
    return nullptr;
  }

  /// Takes a block from any allocator with the same alignment policy and source.
  KMEM_INLINE void deallocate(void* p, size_t size, size_t at_least = 1,
                              caller from = KMEM_CALLER(Source, "deallocate")) noexcept {
    const layout shape = layout_for(size, at_least);
    if constexpr (!detail::Same<Zero, uninitialized> && !detail::Same<Zero, zeroed>) {
      if (p != nullptr) {
        // A checked heap must see a bad pointer or size before the policy writes through it.
        if constexpr (requires { source.validate(p, shape, from); }) source.validate(p, shape, from);
        zero.on_deallocate({p, shape.size});
      }
    }
    if constexpr (!requires { source.take_cached(shape); }) {
      if (p == nullptr) return;  // a source with a fast path sees null there for nothing
    }
    source.deallocate(p, shape, from);
  }

  /// What a request becomes. All of the resulting size may be used.
  KMEM_INLINE constexpr layout layout_for(size_t size, size_t at_least = 1) const noexcept {
    const layout shape{size, detail::greater(alignment.alignment(size, Source::page_size), at_least)};
    if constexpr (requires { source.adjust(shape); }) return source.adjust(shape);
    return shape;
  }

 private:
  KMEM_NOINLINE void* acquire(size_t size, size_t at_least, caller from) noexcept {
    if (size == 0) return nullptr;
    const layout shape = layout_for(size, at_least);
    const block b = sleep.acquire([&](request terms) noexcept {
      terms.from = from;
      return source.allocate(shape, terms);
    });
    if (b) zero.on_allocate({b.data, shape.size, b.known_zero});
    return b.data;
  }
};

}  // namespace kmem
