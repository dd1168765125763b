#pragma once

#include <kmem/cache/cpu_set.hpp>
#include <kmem/cache/depot.hpp>
#include <kmem/slab/slab_layer.hpp>

namespace kmem::detail {

/// The memory of the caches themselves, and the limits on it. All of it is best-effort: nothing here grows the heap.
template <class P, class Options, class Slabs>
class cache_store {
 public:
  /// Arrays come in 16, 64, 256, 1,024 and 4,096 slots.
  static constexpr unsigned tiers = 5;
  static constexpr size_t most_slots = size_t{16} << 2 * (tiers - 1);

  constexpr explicit cache_store(Slabs& slabs) noexcept : slabs_(slabs) {
    for (unsigned tier = 0; tier < tiers; ++tier) pools_[tier].configure(slots_in(tier) * sizeof(void*), 1, 0);
    pools_[tiers].configure(align_up(sizeof(cpu_cache), 64), 1, 0);
    for (slab_pool<P>& pool : pools_) pool.internal = true;
  }

  size_t pages() const noexcept {
    size_t sum = 0;
    for (const slab_pool<P>& pool : pools_) sum += pool.pages();
    return sum;
  }

  /// The bytes that one CPU may cache in small blocks, or in large ones.
  size_t cpu_budget(bool large) const noexcept {
    const size_t share = capacity() / 8 / greater<size_t>(caches_.load<relaxed>(), 2);
    return lesser(share, large ? Options::cpu_large_cache_bytes : Options::cpu_cache_bytes);
  }

  void create_cache(access<P>& a, cpu_state& cpu) noexcept {
    if (greater(cpu_budget(false), cpu_budget(true)) < 2 * sizeof(cpu_cache)) return;
    if (void* p = allocate(a, tiers)) {
      cpu.cache = new (at{p}) cpu_cache;
      caches_.fetch_add(1);
    }
  }

  /// Frees a cache whose class bins have no arrays, unless it still holds objects.
  void destroy_cache(access<P>& a, cpu_state& cpu) noexcept {
    cpu_cache& cache = *cpu.cache;
    for (size_t id = 0; id < cache.object_bin_count; ++id) {
      if (!cache.object_bins[id].empty()) return;
    }
    cpu.active.store(&no_cache);
    cpu.cache = nullptr;
    for (size_t id = 0; id < cache.object_bin_count; ++id) free(a, cache.object_bins[id].floor);
    free(a, cache.object_bins);
    free(a, &cache);
    caches_.fetch_sub(1);
  }

  /// Sets a bin's capacity, which is no less than its count. False if that needs an array and none is to be had.
  bool resize(access<P>& a, bin& b, size_t capacity) noexcept {
    if (capacity > b.slots) {
      const unsigned tier = tier_for(capacity);
      auto* array = static_cast<void**>(allocate(a, tier));
      if (array == nullptr) return false;
      const size_t count = b.count();
      if (count != 0) __builtin_memcpy(array, b.floor, count * sizeof(void*));
      free(a, b.floor);
      b = {array + count, array, nullptr, slots_in(tier)};
    }
    b.limit = b.floor + capacity;
    if (capacity != 0) return true;
    free(a, b.floor);
    b = {};
    return true;
  }

  /// The bin of an object cache, or null if the table cannot be made to reach it.
  bin* object_bin(access<P>& a, cpu_cache& cache, size_t id) noexcept {
    constexpr size_t words = sizeof(bin) / sizeof(void*);
    if (id >= cache.object_bin_count) {
      if (id >= most_slots / words) return nullptr;
      const unsigned tier = tier_for((id + 1) * words);
      auto* table = static_cast<bin*>(allocate(a, tier));
      if (table == nullptr) return nullptr;
      for (size_t i = 0; i < slots_in(tier) / words; ++i) new (at{table + i}) bin(object_key{i}.in(cache));
      free(a, cache.object_bins);
      cache.object_bins = table;
      cache.object_bin_count = slots_in(tier) / words;
    }
    return &cache.object_bins[id];
  }

  /// Offers blocks of `size` bytes to a depot. Returns how many it took, from the front.
  size_t deposit(access<P>& a, depot<P>& d, size_t size, void* const* blocks, size_t count) noexcept {
    const size_t bytes = lesser(Options::depot_bytes, capacity() / 32);
    // In a smaller heap the magazines would cost more than they save.
    if (bytes < 16 * sizeof(magazine)) return 0;
    count = lesser(count, saturating_sub(bytes / (size + sizeof(void*)), d.count()));
    magazine* spare = nullptr;
    size_t stored = count != 0 ? d.put(a, blocks, count, spare) : 0;
    if (stored == count || !a.may_spin()) return stored;
    if (void* p = allocate(a, tier_for(sizeof(magazine) / sizeof(void*)))) {
      spare = new (at{p}) magazine;
      stored += d.put(a, blocks + stored, count - stored, spare);
    }
    return stored;
  }

  void free(access<P>& a, void* p) noexcept {
    if (p != nullptr) slabs_.deallocate(a, p);
  }

 private:
  static constexpr size_t slots_in(unsigned tier) noexcept { return size_t{16} << 2 * tier; }
  static constexpr unsigned tier_for(size_t slots) noexcept { return (floor_log2((slots - 1) | 8) - 2) / 2; }
  static_assert(tier_for(1) == 0 && tier_for(16) == 0 && tier_for(17) == 1 && tier_for(most_slots) == tiers - 1);

  size_t capacity() const noexcept { return slabs_.pages.capacity(0) * P::page_size; }

  void* allocate(access<P>& a, unsigned pool) noexcept {
    if (!a.may_spin()) return nullptr;  // the interrupt reserve is for blocks
    auto order = Slabs::order_from(pools_[pool]);
    order.pages.yields = true;
    return slabs_.allocate(a, order);
  }

  Slabs& slabs_;
  atomic<size_t> caches_;
  slab_pool<P> pools_[tiers + 1];  // the last holds `cpu_cache`s
};

}  // namespace kmem::detail
