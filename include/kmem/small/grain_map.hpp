#pragma once

#include <kmem/support/request.hpp>

namespace kmem::detail {

/// A small heap's unit, and its least alignment.
inline constexpr size_t grain = 16;

/// One region of a small heap: this header, two bits for each grain, and the grains. The caller holds the heap's lock.
///
///   used  ends
///    0     0    free
///    1     0    in a block
///    1     1    a block's last grain
///    0     1    an object's last grain, which holds the cache's own words
class grain_map {
 public:
  grain_map* next = nullptr;
  unsigned zone = 0;

  /// Null if the memory is too small for one grain.
  static grain_map* create(void* base, size_t bytes, unsigned zone) noexcept {
    constexpr size_t overhead = alignof(grain_map) + sizeof(grain_map) + sizeof(pair) + grain;
    const size_t usable = saturating_sub(bytes, overhead), grains = (usable - divide_up(usable, 4 * grain + 1)) / grain;
    if (grains == 0) return nullptr;
    auto* map = new (at{static_cast<char*>(base) + (0 - address_of(base)) % alignof(grain_map)}) grain_map;
    map->zone = zone;
    map->given_ = address_of(base);
    map->given_end_ = address_of(base) + bytes;
    map->grains_ = grains;
    const size_t pairs = divide_up(grains, word_bits);
    __builtin_memset(static_cast<void*>(map->pairs()), 0, pairs * sizeof(pair));
    map->first_ = align_up(address_of(map->pairs() + pairs), grain);
    return map;
  }

  size_t grains() const noexcept { return grains_; }
  char* address(size_t index) const noexcept { return reinterpret_cast<char*>(first_ + index * grain); }
  size_t index_of(const void* p) const noexcept { return (address_of(p) - first_) / grain; }
  bool holds(const void* p) const noexcept { return index_of(p) < grains_; }
  bool overlaps(const void* base, size_t bytes) const noexcept {
    return address_of(base) < given_end_ && given_ < address_of(base) + bytes;
  }

  /// No grain before this one is free.
  size_t lowest_free = 0;

  /// The first grain from `index` on whose address has this alignment, or the end.
  size_t aligned_from(size_t index, size_t alignment) const noexcept {
    return lesser(grains_, index + ((0 - address_of(address(index))) & (alignment - 1)) / grain);
  }

  /// The first grain from `from` to `end` that is taken, or that is free; else `end`.
  size_t find(size_t from, size_t end, bool taken) noexcept {
    return scan(from, end, [&](const pair& p) { return taken ? p.used | p.ends : ~(p.used | p.ends); });
  }

  /// The grains of the block that starts here, or 0 if none does.
  size_t length_at(const void* p) noexcept {
    const size_t index = index_of(p);
    if (address(index) != p || !has(&pair::used, index)) return 0;
    if (index != 0 && has(&pair::used, index - 1) && !has(&pair::ends, index - 1)) return 0;
    return scan(index, grains_, [](const pair& each) { return each.ends; }) + 1 - index;
  }

  bool is_object(size_t index, size_t count) noexcept { return !has(&pair::used, index + count - 1); }

  void take(size_t index, size_t count, bool is_object) noexcept {
    set(&pair::used, index, count - (is_object ? 1 : 0), true);
    set(&pair::ends, index + count - 1, 1, true);
    if (index == lowest_free) lowest_free = index + count;
  }

  void give(size_t index, size_t count) noexcept {
    set(&pair::used, index, count, false);
    set(&pair::ends, index + count - 1, 1, false);
    lowest_free = lesser(lowest_free, index);
  }

 private:
  struct pair {
    uintptr_t used, ends;
  };

  pair* pairs() noexcept { return reinterpret_cast<pair*>(this + 1); }
  bool has(uintptr_t pair::* which, size_t index) noexcept {
    return (pairs()[index / word_bits].*which >> index % word_bits & 1) != 0;
  }

  template <class Bits>
  size_t scan(size_t from, size_t end, Bits bits_of) noexcept {
    for (; from < end; from = (from | (word_bits - 1)) + 1) {
      if (const uintptr_t bits = bits_of(pairs()[from / word_bits]) >> from % word_bits)
        return lesser(end, from + trailing_zeros(bits));
    }
    return end;
  }

  void set(uintptr_t pair::* which, size_t index, size_t count, bool value) noexcept {
    while (count != 0) {
      const size_t n = lesser<size_t>(count, word_bits - index % word_bits);
      const uintptr_t mask = UINTPTR_MAX >> (word_bits - n) << index % word_bits;
      uintptr_t& word = pairs()[index / word_bits].*which;
      word = value ? word | mask : word & ~mask;
      index += n;
      count -= n;
    }
  }

  uintptr_t first_ = 0, given_ = 0, given_end_ = 0;
  size_t grains_ = 0;
};

}  // namespace kmem::detail
