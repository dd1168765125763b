// What one CPU keeps for itself: a stack of free blocks for each size class and object cache.
#pragma once

#include <kmem/slab/size_class.hpp>

namespace kmem::detail {

/// A CPU's loaded magazine. All zero, it is both empty and full, so first use takes the slow path by itself.
struct bin {
  void** top = nullptr;
  void** floor = nullptr;
  void** limit = nullptr;
  size_t slots = 0;  // of the array at `floor`; the capacity may be less

  KMEM_INLINE bool empty() const noexcept { return top == floor; }
  KMEM_INLINE bool full() const noexcept { return top == limit; }
  size_t count() const noexcept { return static_cast<size_t>(top - floor); }
  size_t capacity() const noexcept { return static_cast<size_t>(limit - floor); }

  KMEM_INLINE void* pop() noexcept {
    void* p = *--top;
    assume(p != nullptr);
    return p;
  }

  KMEM_INLINE void push(void* p) noexcept { *top++ = p; }
};

struct cpu_cache {
  bin bins[cached_classes];
  bin absent;  // stays zero; stands in for the object bins that the table lacks
  bin* object_bins = nullptr;
  size_t object_bin_count = 0;
  size_t charged[2] = {};  // bytes of capacity in the small classes, and in the large
  unsigned hand = 0;       // the last bin that gave up capacity
  unsigned refusals = 0;
};

/// What the fast path of a stopped CPU sees. Never written; not const, so that it takes no room in the image.
inline constinit cpu_cache no_cache;

/// Names the bin of an object cache.
struct object_key {
  size_t id;

  KMEM_INLINE bin& in(cpu_cache& cache) const noexcept {
    return KMEM_LIKELY(id < cache.object_bin_count) ? cache.object_bins[id] : cache.absent;
  }
};

/// Names the bin of a size class, by its offset in bytes, which saves the fast path a shift.
struct class_key {
  size_t offset;

  KMEM_INLINE bin& in(cpu_cache& cache) const noexcept {
    return *reinterpret_cast<bin*>(reinterpret_cast<char*>(cache.bins) + offset);
  }
};

KMEM_INLINE constexpr class_key key_of_class(unsigned size_class) noexcept { return {size_class * sizeof(bin)}; }

struct small_key_table {
  uint16_t offsets[largest_small / quantum]{};

  constexpr small_key_table() noexcept {
    for (size_t last = 0; last < largest_small; last += quantum) {
      offsets[last / quantum] = static_cast<uint16_t>(key_of_class(class_of(last)).offset);
    }
  }
};

inline constexpr small_key_table small_keys;

KMEM_INLINE constexpr class_key small_key(size_t last) noexcept { return {small_keys.offsets[last / quantum]}; }

}  // namespace kmem::detail
