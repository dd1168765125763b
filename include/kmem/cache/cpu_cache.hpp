// What one CPU keeps for itself: a stack of free blocks for each kind that it uses.
#pragma once

#include <kmem/page/page_map.hpp>
#include <kmem/slab/size_class.hpp>

namespace kmem::detail {

/// All zero, a bin is both empty and full, so first use takes the slow path by itself.
struct alignas(4 * sizeof(void*)) bin {
  void** top = nullptr;
  void** floor = nullptr;
  void** limit = nullptr;
  uint16_t owed = 0;   // blocks that it has fetched and not passed on again: frees that are likely to come
  int8_t streak = 0;   // misses in a row: above 0 when empty, below 0 when full
  uint8_t misses = 0;  // since it was last aged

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

/// The bins beyond the small classes come in groups, made on first use.
struct bin_group {
  static constexpr unsigned size = 16;

  bin bins[size];
  void* owners[size]{};  // the `object_stock` of each that has capacity
};

/// Never written; not const, so that it takes no room in the image.
inline constinit bin_group no_group;

struct cpu_cache {
  bin bins[first_large_bin];
  shortcut_view shortcuts = no_shortcuts.view();  // of its home
  bin_group** groups = nullptr;
  size_t group_count = 0;  // of the table; those not made are `no_group`
  size_t groups_made = 0;
  size_t charged[2] = {};  // bytes of capacity in the small bins, and in the large
  uint32_t refusals = 0;   // by the budget, since it was last aged
  uint32_t misses = 0;     // of all its bins, since it was last aged
  uint32_t run_pause = 0;  // see `passes_by`
  unsigned home = 0;

  /// The misses that a bin of this many bytes would have had if every byte of capacity spared as many as any other.
  size_t fair_misses(size_t bytes) const noexcept {
    return bytes / 64 * lesser<size_t>(misses, 4096) / ((charged[0] + charged[1]) / 64 + 1);
  }
};

/// What the fast path sees when the CPU's own cache is not published. Never written.
inline constinit cpu_cache no_cache;

// A key finds a bin for the fast path.

/// By offset in bytes, which saves a shift.
struct small_key {
  size_t offset;

  KMEM_INLINE bin& in(cpu_cache& cache) const noexcept {
    return *reinterpret_cast<bin*>(reinterpret_cast<char*>(cache.bins) + offset);
  }
};

/// For a bin from `first_large_bin` on.
struct group_key {
  uint32_t group, offset;

  static constexpr group_key of(size_t number) noexcept {
    const size_t index = number - first_large_bin;
    return {static_cast<uint32_t>(index / bin_group::size),
            static_cast<uint32_t>(index % bin_group::size * sizeof(bin))};
  }

  KMEM_INLINE bin& in(cpu_cache& cache) const noexcept {
    if (KMEM_UNLIKELY(group >= cache.group_count)) return cache.bins[0];
    return *reinterpret_cast<bin*>(reinterpret_cast<char*>(cache.groups[group]) + offset);
  }

  /// Of a bin whose group has been made.
  void*& owner_in(cpu_cache& cache) const noexcept { return cache.groups[group]->owners[offset / sizeof(bin)]; }
};

/// For any bin.
struct number_key {
  size_t number;

  KMEM_WARM bin& in(cpu_cache& cache) const noexcept {
    // NOLINTNEXTLINE(clang-analyzer-security.ArrayBound): the analyser takes the index for signed
    return number < first_large_bin ? cache.bins[number] : group_key::of(number).in(cache);
  }
};

/// For a small block of the CPU's own home, by its address.
template <size_t PageSize>
struct address_key {
  const void* p;

  KMEM_INLINE bin& in(cpu_cache& cache) const noexcept { return cache.bins[cache.shortcuts.bin_of<PageSize>(p)]; }
};

/// Another key's bin, if the block is of the CPU's own home.
template <size_t PageSize, class Key>
struct local_key {
  Key key;
  const void* p;

  KMEM_INLINE bin& in(cpu_cache& cache) const noexcept {
    return KMEM_LIKELY(cache.shortcuts.is_in_use<PageSize>(p)) ? key.in(cache) : cache.bins[0];
  }
};

struct small_key_table {
  uint16_t offsets[largest_small / quantum]{};

  constexpr small_key_table() noexcept {
    for (size_t last = 0; last < largest_small; last += quantum) {
      offsets[last / quantum] = static_cast<uint16_t>((1 + class_of(last)) * sizeof(bin));
    }
  }
};

inline constexpr small_key_table small_keys;

KMEM_INLINE constexpr small_key key_for_small(size_t last) noexcept { return {small_keys.offsets[last / quantum]}; }

}  // namespace kmem::detail
