#pragma once

#include <kmem/compat/unixware/sys/ddi.h>

#include <kmem/c/binding.hpp>
#include <kmem/source/physical.hpp>

namespace kmem::detail::unixware {

/// What plain `kmem_alloc` promises up to DDI 5: memory that ISA devices reach, and up to DDI 4 in one piece.
template <auto& Heap, int Version>
struct early_ddi_source : physical_source<Heap> {
  static constexpr uint64_t isa_highest = (uint64_t{1} << 24) - 1;

  constexpr early_ddi_source() noexcept : physical_source<Heap>({.highest = isa_highest}) {}

  block allocate(layout shape, const request& terms) const noexcept {
    if constexpr (Version <= 4) {
      const physical_source<Heap> whole({.highest = isa_highest, .contiguous = true});
      if (shape.size <= whole.page_size) return whole.allocate(shape, terms);
      // Beyond a page the promise is "if possible", which is not worth a wait.
      request at_once = terms;
      at_once.up_to = lesser(terms.up_to, effort::reclaim);
      at_once.may_fail = true;
      if (const block b = whole.allocate(shape, at_once)) return b;
    }
    return physical_source<Heap>::allocate(shape, terms);
  }
};

template <class Binding>
KMEM_INLINE void check_flag([[maybe_unused]] int flag, [[maybe_unused]] size_t size,
                            [[maybe_unused]] caller from) noexcept {
  if constexpr (bound_options<Binding>::check_flags) {
    require_known_flags<Binding>(static_cast<unsigned>(flag), KM_NOSLEEP, size, from);
  }
}

template <class Binding, class Zero, class Source>
KMEM_INLINE void* alloc_from(Source source, size_t size, int flag, Zero zero, caller from) noexcept {
  check_flag<Binding>(flag, size, from);
  return compose(sleep_if<Binding>{(flag & KM_NOSLEEP) == 0}, zero, Binding::alignment, source).allocate(size, 1, from);
}

template <class Binding, class Zero>
KMEM_INLINE void* alloc(size_t size, int flag, Zero zero, caller from) noexcept {
  static_assert(Binding::ddi_version >= 1 && Binding::ddi_version <= 7, "kmem: ddi_version runs from 1 to 7");
  if constexpr (Binding::ddi_version <= 5) {
    return alloc_from<Binding>(early_ddi_source<Binding::heap, Binding::ddi_version>{}, size, flag, zero, from);
  } else {
    return alloc_from<Binding>(Binding::source, size, flag, zero, from);
  }
}

/// By address, as the size does not tell whether the block is ordinary.
template <class Binding>
KMEM_INLINE void free(void* p, size_t size, caller from) noexcept {
  compose(no_sleep{}, Binding::zero, Binding::alignment, placed_source<Binding::heap>{}).deallocate(p, size, 1, from);
}

template <class Binding>
ulong_t pages_to_bytes(ulong_t pages) noexcept {
  ulong_t bytes = 0;
  return __builtin_mul_overflow(pages, bound_platform<Binding>::page_size, &bytes) ? ~ulong_t{0} : bytes;
}

}  // namespace kmem::detail::unixware
