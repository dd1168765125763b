// The kvmalloc and vmalloc families: blocks that need no more alignment than a page's.
#pragma once

#include <kmem/compat/linux/linux/vmalloc.h>

#include <kmem/c/linux/blocks.hpp>

namespace kmem::detail::gfp {

/// A product that overflows gives SIZE_MAX, which each function here answers with NULL whatever the flags.
inline size_t array_bytes(size_t count, size_t size) noexcept {
  size_t bytes = 0;
  return __builtin_mul_overflow(count, size, &bytes) ? SIZE_MAX : bytes;
}

/// As `alloc`, for the functions whose speed matters less than their size.
template <class Binding>
KMEM_NOINLINE void* alloc_out_of_line(size_t size, gfp_t flags, int node, caller from) noexcept {
  return alloc<Binding>(size, flags, node, from);
}

template <class Binding>
KMEM_NOINLINE void* alloc_aligned(layout shape, gfp_t flags, int node, caller from) noexcept {
  const bool is_plain = !has(flags, placing_flags) && node == NUMA_NO_NODE;
  auto blocks = compose(by_flags<Binding>{flags}, zero_by_flags<Binding>{flags}, Binding::alignment,
                        tidy_source<Binding::heap>{{placement_of<bound_platform<Binding>>(flags, node)}, is_plain});
  void* p = blocks.allocate(shape.size, shape.alignment, from);
  if (p == nullptr) report_failure<Binding>(from, shape.size, flags);
  return p;
}

/// Callers count on this bound for a size that a user chose.
template <class Binding>
bool is_beyond_kvmalloc(size_t size, gfp_t flags, caller from) noexcept {
  check_flags<Binding>(flags, size, from);
  if (size <= INT32_MAX) return false;
  if (size != SIZE_MAX && !has(flags, __GFP_NOWARN)) complain<Binding>(from, size, flags, "the size is above INT_MAX");
  return true;
}

template <class Binding>
KMEM_NOINLINE void* alloc_either(size_t size, gfp_t flags, int node, caller from) noexcept {
  constexpr size_t page = bound_platform<Binding>::page_size;
  if (size <= page) return alloc_out_of_line<Binding>(size, flags, node, from);
  if (is_beyond_kvmalloc<Binding>(size, flags, from)) return nullptr;
  return alloc_aligned<Binding>({size, lesser(lowest_bit(size), page)}, flags, node, from);
}

template <class Binding>
void* realloc_either(const void* p, size_t size, gfp_t flags, caller from) noexcept {
  if (!is_block(p)) return alloc_either<Binding>(size, flags, NUMA_NO_NODE, from);
  return is_beyond_kvmalloc<Binding>(size, flags, from) ? nullptr : realloc<Binding>(p, size, flags, from);
}

template <class Binding>
KMEM_NOINLINE void* alloc_pages(size_t size, gfp_t flags, int node, caller from) noexcept {
  constexpr size_t page = bound_platform<Binding>::page_size;
  check_flags<Binding>(flags, size, from);
  const size_t whole = saturating_align_up(size, page);
  return size == 0 || whole == SIZE_MAX ? nullptr : alloc_aligned<Binding>({whole, page}, flags, node, from);
}

template <class Binding>
void require_pages(const void* p, caller from) noexcept {
  if (!heap_type<Binding::heap>::is_checked || address_of(p) % bound_platform<Binding>::page_size == 0) return;
  refuse<Binding>({from, p}, "the address is not page-aligned, so it is not from vmalloc");
}

template <class Binding>
KMEM_NOINLINE void free_pages(const void* p, caller from) noexcept {
  require_pages<Binding>(p, from);
  free<Binding>(p, Binding::zero, from);
}

template <class Binding>
void* realloc_pages(const void* p, size_t size, gfp_t flags, caller from) noexcept {
  if (p == nullptr) return alloc_pages<Binding>(size, flags, NUMA_NO_NODE, from);
  if (size == 0) return free_pages<Binding>(p, from), nullptr;
  require_pages<Binding>(p, from);
  const size_t whole = saturating_align_up(size, bound_platform<Binding>::page_size);
  void* resized = whole != SIZE_MAX ? realloc<Binding>(p, whole, flags, from) : nullptr;
  if (resized != nullptr) clear(resized, size, whole);  // for a later growth within this page
  return resized;
}

/// What `ksize` gives for a block of this size on an unchecked heap.
template <class Binding>
size_t rounded_size(size_t size) noexcept {
  constexpr size_t page = bound_platform<Binding>::page_size;
  if (size == 0 || size > KMALLOC_MAX_SIZE) return size;
  const unsigned bin = bin_for<page>({size, greater(lowest_bit(size), Binding::alignment.alignment(size, page))});
  return bin != 0 ? size_in_bin<page>(bin) : align_up(size, page);
}

}  // namespace kmem::detail::gfp
