#pragma once

#include <kmem/cache/cpu_set.hpp>
#include <kmem/cache/depot.hpp>
#include <kmem/slab/slab_layer.hpp>

namespace kmem::detail {

/// The memory of the caches themselves. It is taken only where it is at hand; a caller that finds none goes uncached,
/// and on a platform that only lends, has a *spare* borrowed for the next.
template <class P, class Options, class Slabs>
class cache_store {
  using pool_type = slab_pool<P>;

 public:
  /// Arrays come in 32, 128, 512, 2,048 and 4,096 words.
  static constexpr unsigned tiers = 5;
  static constexpr size_t most_slots = 4096;

  constexpr cache_store(Slabs& slabs, const page_layer<P, Options>& pages) noexcept : slabs_(slabs), pages_(pages) {
    for (unsigned home = 0; home < homes<P>::count; ++home) {
      for (unsigned tier = 0; tier < tiers; ++tier) {
        pool_type& pool = pools_[home][tier];
        pool.configure(slots_in(tier) * sizeof(void*), 1);
        pool.keep_short();
        pool.zone = static_cast<uint16_t>(homes<P>::zone(home));
        pool.internal = true;
      }
    }
  }

  size_t pages() const noexcept {
    size_t sum = 0;
    for (const auto& home : pools_) {
      for (const pool_type& pool : home) sum += pool.pages();
    }
    return sum;
  }

  size_t cache_count() const noexcept { return caches_.load<relaxed>(); }

  /// The pool that last had no pages, if the heap may be able to grow for it.
  pool_type* take_wanted() noexcept {
    return wanted_.template load<relaxed>() != nullptr ? wanted_.exchange(nullptr) : nullptr;
  }

  void keep_spare(access& a, pool_type& pool, void* p) noexcept { free(a, spare_of(pool).exchange(p)); }

  void free_spares(access& a) noexcept {
    for (atomic<void*>& spare : spares_) {
      if (spare.load() != nullptr) free(a, spare.exchange(nullptr));
    }
  }

  void create_cache(access& a, cpu_state& cpu, unsigned home) noexcept {
    if (Options::cpu_cache_bytes == 0 && Options::cpu_large_cache_bytes == 0) return;
    if (void* p = allocate(a, home, sizeof(cpu_cache))) {
      auto* cache = new (at{p}) cpu_cache;
      cache->shortcuts = pages_.map.shortcuts(home);
      cache->home = home;
      caches_.fetch_add(1);
      cpu.cache.store(cache);
    }
  }

  /// Frees a cache that has no groups, and whose bins have no capacity.
  void destroy_cache(access& a, cpu_state& cpu) noexcept {
    cpu_cache* cache = cpu.cache.load<relaxed>();
    cpu.active.store(&no_cache);
    cpu.cache.store(nullptr);
    cpu.visited.store<relaxed>(false);
    free(a, cache->groups);
    free(a, cache);
    caches_.fetch_sub(1);
  }

  /// Gives a bin an array that suits `capacity`, which is no less than its count. False if none is to be had.
  bool resize(access& a, bin& b, size_t capacity, unsigned home) noexcept {
    if (capacity == 0 || b.floor == nullptr || tier_for(capacity) != tier_for(b.capacity())) {
      void** array = capacity != 0 ? static_cast<void**>(allocate(a, home, capacity * sizeof(void*))) : nullptr;
      if (array == nullptr && capacity > b.capacity()) return false;
      // A bin that shrinks can keep its array, which only wastes a little.
      if (array != nullptr || capacity == 0) {
        const size_t count = b.count();
        copy(array, b.floor, count);
        free(a, b.floor);
        b.floor = array;
        b.top = array + count;
      }
    }
    b.limit = b.floor + capacity;
    return true;
  }

  /// The group that holds a bin beyond the small ones, made if need be; or null.
  bin_group* group_for(access& a, cpu_cache& cache, size_t index) noexcept {
    if (index >= cache.group_count) {
      if (index >= most_slots) return nullptr;
      const size_t count = lesser(slots_in(tier_for(index + 1)), most_slots);
      auto** table = static_cast<bin_group**>(allocate(a, cache.home, count * sizeof(void*)));
      if (table == nullptr) return nullptr;
      copy(reinterpret_cast<void**>(table), reinterpret_cast<void**>(cache.groups), cache.group_count);
      for (size_t i = cache.group_count; i != count; ++i) table[i] = &no_group;
      free(a, cache.groups);
      cache.groups = table;
      cache.group_count = count;
    }
    if (cache.groups[index] == &no_group) {
      void* p = allocate(a, cache.home, sizeof(bin_group));
      if (p == nullptr) return nullptr;
      cache.groups[index] = new (at{p}) bin_group;
      ++cache.groups_made;
    }
    return cache.groups[index];
  }

  KMEM_NOINLINE void* allocate(access& a, unsigned home, size_t bytes) noexcept {
    if (!a.unhindered()) return nullptr;  // the interrupt reserve is for blocks
    pool_type& pool = pools_[home][tier_for(divide_up(bytes, sizeof(void*)))];
    auto r = block_request<P>::from(pool);
    void* p = nullptr;
    if (slabs_.allocate(a, r, &p, 1) != 0) return p;
    if constexpr (hooks<P>::borrows) {
      if (void* spare = spare_of(pool).exchange(nullptr)) return spare;
      wanted_.template store<relaxed>(&pool);
      a.note(due::feed_caches);
    }
    return nullptr;
  }

  void free(access& a, void* p) noexcept {
    if (p != nullptr) slabs_.deallocate(a, p);
  }

 private:
  static constexpr size_t slots_in(unsigned tier) noexcept { return lesser(size_t{32} << 2 * tier, most_slots); }
  static constexpr unsigned tier_for(size_t slots) noexcept { return (floor_log2((slots - 1) | 16) - 3) / 2; }
  static_assert(tier_for(1) == 0 && tier_for(32) == 0 && tier_for(33) == 1 && tier_for(most_slots) == tiers - 1);

  atomic<void*>& spare_of(const pool_type& pool) noexcept {
    const unsigned home = homes<P>::of_zone(pool.zone);
    return spares_[size_t{home} * tiers + static_cast<size_t>(&pool - pools_[home])];
  }

  static void copy(void** to, void* const* from, size_t count) noexcept {
    if (count != 0) __builtin_memcpy(static_cast<void*>(to), static_cast<const void*>(from), count * sizeof(void*));
  }

  Slabs& slabs_;
  const page_layer<P, Options>& pages_;
  atomic<size_t> caches_;
  atomic<pool_type*> wanted_;
  atomic<void*> spares_[hooks<P>::borrows ? homes<P>::count * tiers : 1];
  pool_type pools_[homes<P>::count][tiers];
};

}  // namespace kmem::detail
