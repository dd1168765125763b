#pragma once

#include <kmem/cache/cache_store.hpp>

namespace kmem::detail {

/// Moves the blocks of the size classes between bins, depots and slabs. A bin's capacity follows its misses, within
/// the CPU's budget. Each function works without a cache, which is then null.
template <class P, class Options, class Slabs>
class cache_layer {
 public:
  cache_store<P, Options, Slabs> store;

  constexpr explicit cache_layer(Slabs& slabs) noexcept : store(slabs), slabs_(slabs) {}

  const depot<P>& depot_of(unsigned size_class) const noexcept { return depots_[size_class]; }

  /// What moves at once between a bin and its depot. Half, so that the next miss is far off in both directions.
  static size_t batch(const bin& b) noexcept { return lesser(divide_up(b.capacity(), 2), magazine::rounds); }

  /// The next capacity for a bin of blocks of `size` bytes.
  static size_t wider(const bin& b, size_t size) noexcept {
    const size_t first = lesser<size_t>(16, 4096 / size);
    return lesser(greater(b.capacity() + b.capacity() / 2 + 1, first), decltype(store)::most_slots);
  }

  void* allocate(access<P>& a, cpu_cache* cache, unsigned size_class, typename Slabs::order& order) noexcept {
    const size_t size = size_of_class(size_class);
    const size_t most_fresh = lesser(refill_bytes / size, magazine::rounds);
    void* one = nullptr;
    bin single{&one, &one, &one + 1, 1};
    bin* b = &single;
    if (cache != nullptr) {
      bin& own = cache->bins[size_class];
      if (!own.empty()) return own.pop();
      if (own.capacity() < 2 * most_fresh) widen(a, *cache, size_class);
      if (own.capacity() != 0) b = &own;
    }
    b->top += depots_[size_class].take(a, b->floor, batch(*b));
    // These were mostly freed on another CPU. Fetched one by one, as they are written, each line would stall its user.
    for (void** p = b->top; p != b->floor;) prefetch_for_write(*--p);
    if (!b->empty()) return b->pop();
    if (order.pool == nullptr) return slabs_.allocate(a, order);
    b->top += slabs_.allocate_batch(a, order, b->floor, lesser(batch(*b), greater<size_t>(most_fresh, 1)));
    reverse(*b);  // rising addresses suit the prefetcher
    return b->empty() ? nullptr : b->pop();
  }

  void deallocate(access<P>& a, cpu_cache* cache, unsigned size_class, void* p) noexcept {
    if (cache != nullptr) {
      bin& b = cache->bins[size_class];
      if (b.full() && !widen(a, *cache, size_class)) spill(a, b, size_class, batch(b));
      if (!b.full()) return b.push(p);
    }
    if (store.deposit(a, depots_[size_class], size_of_class(size_class), &p, 1) == 0) release(a, size_class, &p, 1);
  }

  /// One bounded step in emptying a CPU's cache, which the last step frees. `next` starts at 0. False when done.
  bool shed(access<P>& a, cpu_state& cpu, unsigned& next) noexcept {
    if (cpu.cache == nullptr) return false;
    while (next != cached_classes && cpu.cache->bins[next].slots == 0) ++next;
    if (next != cached_classes) {
      clear(a, *cpu.cache, next++);
      return true;
    }
    // An interrupt between the steps may have filled a bin again.
    for (unsigned c = 0; c != cached_classes; ++c) clear(a, *cpu.cache, c);
    store.destroy_cache(a, cpu);
    return false;
  }

  /// Gives one magazine of a depot to the slabs. False if there was none to be had.
  bool shed_depot(access<P>& a, unsigned size_class) noexcept {
    magazine* m = depots_[size_class].detach(a);
    if (m == nullptr) return false;
    release(a, size_class, m->blocks, m->count);
    store.free(a, m);
    return true;
  }

  /// The bytes in the depots, and in one CPU's cache.
  size_t bytes_within_reach(const cpu_cache* cache) const noexcept {
    size_t sum = 0;
    for (unsigned c = 0; c != cached_classes; ++c) {
      sum += (depots_[c].count() + (cache != nullptr ? cache->bins[c].count() : 0)) * size_of_class(c);
    }
    return sum;
  }

 private:
  // Blocks that are cut ahead of need may never be used, so no refill cuts more than this.
  static constexpr size_t refill_bytes = 64 << 10;

  static bool is_large(unsigned size_class) noexcept { return size_class >= small_classes; }

  /// What a slot of capacity is charged: its block, and its share of an array that may be a quarter used.
  static size_t cost_of(unsigned size_class) noexcept { return size_of_class(size_class) + 4 * sizeof(void*); }

  static void reverse(bin& b) noexcept {
    for (void **low = b.floor, **high = b.top; high - low > 1; ++low) {
      void* p = *low;
      *low = *--high;
      *high = p;
    }
  }

  bool set_capacity(access<P>& a, cpu_cache& cache, unsigned size_class, size_t capacity) noexcept {
    bin& b = cache.bins[size_class];
    const size_t before = b.capacity();
    if (!store.resize(a, b, capacity)) return false;
    cache.charged[is_large(size_class) ? 1 : 0] += (capacity - before) * cost_of(size_class);
    return true;
  }

  bool widen(access<P>& a, cpu_cache& cache, unsigned size_class) noexcept {
    const bin& b = cache.bins[size_class];
    const size_t budget = store.cpu_budget(is_large(size_class)), cost = cost_of(size_class);
    const size_t& charged = cache.charged[is_large(size_class) ? 1 : 0];
    // No class takes over a quarter of the budget.
    const size_t capacity = lesser(wider(b, size_of_class(size_class)), budget / 4 / cost);
    const size_t more = saturating_sub(capacity, b.capacity()) * cost;
    // Taking from another bin costs about as much as a miss, so a working set that cannot fit does it rarely.
    if (charged + more > budget && (charged > budget || ++cache.refusals % 8 == 0))
      narrow_another(a, cache, size_class);
    return more != 0 && charged + more <= budget && set_capacity(a, cache, size_class, capacity);
  }

  /// Halves the next bin in turn that shares a budget with `size_class`.
  void narrow_another(access<P>& a, cpu_cache& cache, unsigned size_class) noexcept {
    for (unsigned looks = cached_classes; looks != 0; --looks) {
      const unsigned victim = cache.hand = (cache.hand + 1) % cached_classes;
      bin& b = cache.bins[victim];
      if (b.capacity() == 0 || victim == size_class || is_large(victim) != is_large(size_class)) continue;
      const size_t capacity = b.capacity() / 2;
      while (b.count() > capacity) spill(a, b, victim, lesser(b.count() - capacity, magazine::rounds));
      set_capacity(a, cache, victim, capacity);
      return;
    }
  }

  void spill(access<P>& a, bin& b, unsigned size_class, size_t count) noexcept {
    b.top -= count;
    const size_t stored = store.deposit(a, depots_[size_class], size_of_class(size_class), b.top, count);
    release(a, size_class, b.top + stored, count - stored);
  }

  void clear(access<P>& a, cpu_cache& cache, unsigned size_class) noexcept {
    bin& b = cache.bins[size_class];
    if (b.slots == 0) return;
    release(a, size_class, b.floor, b.count());
    b.top = b.floor;
    set_capacity(a, cache, size_class, 0);
  }

  void release(access<P>& a, unsigned size_class, void* const* blocks, size_t count) noexcept {
    if (count == 0) return;
    if (size_class < slab_classes) return slabs_.deallocate_batch(a, slabs_.pool(0, size_class), blocks, count);
    for (size_t i = 0; i < count; ++i) slabs_.deallocate(a, blocks[i]);
  }

  Slabs& slabs_;
  depot<P> depots_[cached_classes];
};

}  // namespace kmem::detail
