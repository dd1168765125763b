// An unchecked heap does not know the size that was asked for, so `krealloc` cannot tell which bytes of a block are
// new. The bytes between that size and `ksize` are therefore always zero, whatever the flags.
#pragma once

#include <kmem/compat/linux/linux/slab.h>

#include <kmem/c/linux/flags.hpp>
#include <kmem/c/strings.hpp>

namespace kmem::detail::gfp {

KMEM_INLINE bool is_block(const void* p) noexcept { return p != nullptr && p != ZERO_SIZE_PTR; }

KMEM_INLINE void clear(void* p, size_t start, size_t end) noexcept {
  __builtin_memset(static_cast<char*>(p) + start, 0, end - start);
}

/// Hands out blocks whose slack is zero.
template <auto& Heap>
struct tidy_source : placed_source<Heap> {
  KMEM_INLINE void* take_cached(layout shape) const noexcept {
    void* p = placed_source<Heap>::take_cached(shape);
    if (KMEM_UNLIKELY(p == nullptr)) return nullptr;
    const size_t whole = size_of_class(class_of(last_byte(shape.size, shape.alignment)));
    // One store of fixed size serves most requests. What it takes of the block itself is not yet initialised.
    if (KMEM_LIKELY(whole - shape.size <= quantum)) {
      clear(p, whole - quantum, whole);
    } else {
      clear(p, shape.size, whole);
    }
    return p;
  }

  block allocate(layout shape, const request& terms) const noexcept {
    if (this->where.zone == no_zone) {
      if (terms.may_fail) return {};
      die<typename heap_type<Heap>::platform>("%s(%zu): the request can never be met: the node has no such memory",
                                              terms.from.function, shape.size);
    }
    const block b = placed_source<Heap>::allocate(shape, terms);
    if (b && !b.known_zero && !heap_type<Heap>::is_checked) clear(b.data, shape.size, Heap.usable_size(b.data));
    return b;
  }
};

/// The binding's ZeroPolicy, unless the flags ask for zeroes.
template <class Binding>
struct zero_by_flags {
  gfp_t flags;

  KMEM_INLINE void on_allocate(block b) const noexcept {
    auto usual = Binding::zero;
    has(flags, __GFP_ZERO) ? zeroed::on_allocate(b) : usual.on_allocate(b);
  }
  static void on_deallocate(block) noexcept {}
};

template <class Binding>
KMEM_INLINE auto allocator_for(gfp_t flags, const placement& where) noexcept {
  return compose(by_flags<Binding>{flags}, zero_by_flags<Binding>{flags}, Binding::alignment,
                 tidy_source<Binding::heap>{{where}});
}

template <class Binding>
KMEM_NOINLINE void* alloc_by_flags(size_t size, gfp_t flags, int node, caller from) noexcept {
  if (size == 0) return ZERO_SIZE_PTR;
  auto blocks = allocator_for<Binding>(flags, placement_of<bound_platform<Binding>>(flags, node));
  void* p = blocks.allocate(size, lowest_bit(size), from);
  if (p == nullptr && !has(flags, __GFP_NOWARN)) complain<Binding>(from, size, flags, "allocation failure");
  return p;
}

template <class Binding>
KMEM_INLINE void* alloc(size_t size, gfp_t flags, int node, caller from) noexcept {
  check_flags<Binding>(flags, size, from);
  // Up to a page, the size classes give the natural alignment by themselves.
  if (KMEM_LIKELY(!has(flags, placing_flags) && node == NUMA_NO_NODE &&
                  size % (2 * bound_platform<Binding>::page_size) != 0)) {
    if (void* p = allocator_for<Binding>(flags, {}).take_cached(size); KMEM_LIKELY(p != nullptr)) return p;
  }
  return alloc_by_flags<Binding>(size, flags, node, from);
}

template <class Binding>
KMEM_INLINE void* alloc_array(size_t count, size_t size, gfp_t flags, int node, caller from) noexcept {
  size_t bytes = 0;
  return __builtin_mul_overflow(count, size, &bytes) ? nullptr : alloc<Binding>(bytes, flags, node, from);
}

template <class Binding>
size_t size_of(const void* p, caller from) noexcept {
  return is_block(p) ? Binding::heap.usable_size(p, from) : 0;
}

template <class Binding, class Zero>
KMEM_INLINE void free(const void* address, [[maybe_unused]] Zero zero, caller from) noexcept {
  if (!is_block(address)) return;
  void* p = const_cast<void*>(address);
  if constexpr (!Same<Zero, uninitialized> && !Same<Zero, zeroed>) zero.on_deallocate({p, size_of<Binding>(p, from)});
  Binding::heap.deallocate_any(p, from);
}

template <class Binding>
void* realloc(const void* address, size_t size, gfp_t flags, caller from) noexcept {
  if (!is_block(address)) return alloc<Binding>(size, flags, NUMA_NO_NODE, from);
  check_flags<Binding>(flags, size, from);
  void* p = const_cast<void*>(address);
  const size_t old = size_of<Binding>(p, from);
  if (size != 0 && size < old) clear(p, size, old);
  if (Binding::heap.resize(p, size, from)) {
    if (size > old) zero_by_flags<Binding>{flags}.on_allocate({static_cast<char*>(p) + old, size - old});
    return p;
  }
  void* moved = alloc_by_flags<Binding>(size, flags, NUMA_NO_NODE, from);
  if (moved == nullptr) return nullptr;
  if (size != 0) __builtin_memcpy(moved, p, old);
  free<Binding>(p, Binding::zero, from);
  return moved;
}

template <class Binding>
void* realloc_array(void* p, size_t count, size_t size, gfp_t flags, caller from) noexcept {
  size_t bytes = 0;
  return __builtin_mul_overflow(count, size, &bytes) ? nullptr : realloc<Binding>(p, bytes, flags, from);
}

template <class Binding>
void* duplicate(const void* original, size_t size, gfp_t flags, caller from) noexcept {
  if (original == nullptr && size != 0) refuse<Binding>({from, original, size}, "the source is NULL");
  void* copy = alloc<Binding>(size, flags, NUMA_NO_NODE, from);
  if (copy != nullptr && size != 0) __builtin_memcpy(copy, original, size);
  return copy;
}

template <class Binding>
char* duplicate_text(const char* text, gfp_t flags, caller from) noexcept {
  if (text == nullptr) return nullptr;
  const size_t length = text_length(text);
  auto* copy = static_cast<char*>(duplicate<Binding>(text, length + 1, flags, from));
  if (copy != nullptr) copy[length] = '\0';  // the original may have grown while the caller slept
  return copy;
}

}  // namespace kmem::detail::gfp
