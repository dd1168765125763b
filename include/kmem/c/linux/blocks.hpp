// An unchecked heap does not know the size that was asked for, so `krealloc` cannot tell which bytes of a block are
// new. The bytes between that size and `ksize` are therefore always zero, whatever the flags.
#pragma once

#include <kmem/compat/linux/linux/slab.h>

#include <kmem/c/linux/flags.hpp>

namespace kmem::detail::gfp {

KMEM_INLINE bool is_block(const void* p) noexcept { return p != nullptr && p != ZERO_SIZE_PTR; }

KMEM_INLINE void clear(void* p, size_t start, size_t end) noexcept {
  __builtin_memset(static_cast<char*>(p) + start, 0, end - start);
}

/// The bins of the sizes that end in the last 16 bytes of their class, as nearly all of a kernel's do. One store then
/// clears the slack. A multiple of two pages has none, since it must be aligned beyond a page.
template <size_t PageSize>
inline constexpr small_key_table snug_keys = [] {
  small_key_table table;
  for (size_t end = quantum; end <= largest_small; end += quantum) {
    if (size_of_class(class_of(end - 1)) != end || end % (2 * PageSize) == 0) table.offsets[end / quantum - 1] = 0;
  }
  return table;
}();

/// The fast path, for those sizes alone.
template <auto& Heap>
struct snug_source : slab_source<Heap> {
  static void* take_cached(layout) noexcept { return nullptr; }
};

template <auto& Heap>
  requires(!heap_type<Heap>::sees_every_request)
struct snug_source<Heap> : slab_source<Heap> {
  KMEM_INLINE static void* take_cached(layout shape) noexcept {
    const size_t last = shape.size - 1;
    if (shape.alignment > quantum || KMEM_UNLIKELY(last >= largest_small)) return nullptr;
    const size_t step = last / quantum;
    void* p = core_of(Heap).cpus.take(small_key{snug_keys<heap_type<Heap>::page_size>.offsets[step]});
    // What this takes of the block itself is not yet initialised.
    if (KMEM_LIKELY(p != nullptr)) __builtin_memset(static_cast<char*>(p) + step * quantum, 0, quantum);
    return p;
  }
};

/// Hands out blocks whose slack is zero.
template <auto& Heap>
struct tidy_source : placed_source<Heap> {
  bool is_plain = false;  // it asks for nothing but the caller's own node
  bool will_grow = false;

  KMEM_INLINE void* take_cached(layout shape) const noexcept {
    if constexpr (!heap_type<Heap>::sees_every_request) {
      // A run in a loan may be longer than its bin says.
      constexpr bool borrows = hooks<typename heap_type<Heap>::platform>::borrows;
      if (!is_plain || (borrows && (shape.size > largest_slab || shape.alignment > heap_type<Heap>::page_size)))
        return nullptr;
      const block b = core_of(Heap).take_cached(shape);
      if (b && b.size != shape.size) clear(b.data, shape.size, b.size);
      return b.data;
    }
    void* p = is_plain ? Heap.take_cached(shape) : nullptr;
    if (p != nullptr) clear(p, shape.size, size_of_class(class_of(last_byte(shape.size, shape.alignment))));
    return p;
  }

  block allocate(layout shape, request terms) const noexcept {
    if (this->where.zone == no_zone) {
      if (terms.may_fail) return {};
      die<typename heap_type<Heap>::platform>("%s(%zu): the request can never be met: the node has no such memory",
                                              terms.from.function, shape.size);
    }
    terms.will_grow = will_grow;
    const block b = placed_source<Heap>::allocate(shape, terms);
    if (!b || b.known_zero || heap_type<Heap>::is_checked) return b;
    // A block of a size class is as long as the class says. Only a placed or very large one has to be looked up.
    constexpr size_t page = heap_type<Heap>::page_size;
    const unsigned bin = is_plain && !will_grow && !heap_type<Heap>::sees_every_request &&
                                 !hooks<typename heap_type<Heap>::platform>::borrows &&
                                 !hooks<typename heap_type<Heap>::platform>::watched()
                             ? bin_for<page>(shape)
                             : 0;
    clear(b.data, shape.size, bin != 0 ? size_in_bin<page>(bin) : Heap.usable_size(b.data));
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
KMEM_HOT void* alloc_by_flags(size_t size, gfp_t flags, int node, caller from, bool will_grow = false) noexcept {
  if (size == 0) return ZERO_SIZE_PTR;
  const bool is_plain = !has(flags, placing_flags) && node == NUMA_NO_NODE;
  const auto with = [&](const placement& where) {
    return compose(by_flags<Binding>{flags}, zero_by_flags<Binding>{flags}, Binding::alignment,
                   tidy_source<Binding::heap>{{where}, is_plain, will_grow});
  };
  if (void* p = with({}).take_cached(size, lowest_bit(size))) return p;
  void* p = with(placement_of<bound_platform<Binding>>(flags, node)).allocate(size, lowest_bit(size), from);
  if (p == nullptr) report_failure<Binding>(from, size, flags);
  return p;
}

/// Up to a page, the size classes give the natural alignment by themselves.
template <class Binding, class Zero>
KMEM_INLINE void* take_snug(size_t size, Zero zero) noexcept {
  return compose(no_sleep{}, zero, Binding::alignment, snug_source<Binding::heap>{}).take_cached(size);
}

template <class Binding>
KMEM_INLINE void* alloc(size_t size, gfp_t flags, int node, caller from) noexcept {
  check_flags<Binding>(flags, size, from);
  if (KMEM_LIKELY(node == NUMA_NO_NODE && !has(flags, placing_flags | __GFP_ZERO))) {
    if (void* p = take_snug<Binding>(size, Binding::zero); KMEM_LIKELY(p != nullptr)) return p;
  } else if (node == NUMA_NO_NODE && !has(flags, placing_flags)) {
    if (void* p = take_snug<Binding>(size, zeroed{}); KMEM_LIKELY(p != nullptr)) return p;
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

template <class Binding>
KMEM_HOT void free_missed(void* p, caller from) noexcept {
  if (is_block(p)) Binding::heap.deallocate_any(p, from);
}

template <class Binding, class Zero>
KMEM_INLINE void free(const void* address, [[maybe_unused]] Zero zero, caller from) noexcept {
  void* p = const_cast<void*>(address);
  if constexpr (Same<Zero, uninitialized> || Same<Zero, zeroed>) {
    // `ZERO_SIZE_PTR` is in no heap, so the fast path needs no test for it.
    if (KMEM_LIKELY(Binding::heap.give_cached(p))) return;
  } else if (is_block(p)) {
    zero.on_deallocate({p, size_of<Binding>(p, from)});
  }
  free_missed<Binding>(p, from);
}

template <class Binding>
void* realloc(const void* address, size_t size, gfp_t flags, caller from) noexcept {
  if (!is_block(address)) return alloc<Binding>(size, flags, NUMA_NO_NODE, from);
  check_flags<Binding>(flags, size, from);
  void* p = const_cast<void*>(address);
  const size_t old = size_of<Binding>(p, from);
  // A block always shrinks where it stands. The pages that it gives back are written only if the binding wipes.
  if (auto usual = Binding::zero; size != 0 && size < old)
    usual.on_deallocate({static_cast<char*>(p) + size, old - size});
  if (size != 0 && size < old && heap_type<Binding::heap>::is_checked) clear(p, size, old);
  if (Binding::heap.resize(p, size, from)) {
    if (size > old) zero_by_flags<Binding>{flags}.on_allocate({static_cast<char*>(p) + old, size - old});
    clear(p, size, size_of<Binding>(p, from));
    return p;
  }
  void* moved = alloc_by_flags<Binding>(size, flags, NUMA_NO_NODE, from, /*will_grow=*/true);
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

}  // namespace kmem::detail::gfp
