#pragma once

#include <kmem/cache/cache_layer.hpp>

namespace kmem::detail {

/// The constructed objects that one object cache has in bins and in its depot. They never reach the slabs from here,
/// since a destructor must run first, and none may run under an access.
template <class P, class Caches>
class object_stock {
 public:
  size_t id = 0;
  size_t size = 0;
  depot<P> shared;

  void* take(access<P>& a, Caches& caches, cpu_cache* cache) noexcept {
    void* p = nullptr;
    bin* b = cache != nullptr ? caches.store.object_bin(a, *cache, id) : nullptr;
    if (b != nullptr && b->empty() && shared.count() > b->capacity()) widen(a, caches, *b);
    if (b == nullptr || b->capacity() == 0) return shared.take(a, &p, 1) != 0 ? p : nullptr;
    if (b->empty()) b->top += shared.take(a, b->floor, Caches::batch(*b));
    return b->empty() ? nullptr : b->pop();
  }

  /// False if there is no room.
  bool give(access<P>& a, Caches& caches, cpu_cache* cache, void* p) noexcept {
    bin* b = cache != nullptr ? caches.store.object_bin(a, *cache, id) : nullptr;
    if (b != nullptr && b->full()) widen(a, caches, *b);
    if (b == nullptr || b->capacity() == 0) return caches.store.deposit(a, shared, size, &p, 1) != 0;
    if (b->full()) {
      const size_t offered = Caches::batch(*b);
      void** first = b->top - offered;
      const size_t stored = caches.store.deposit(a, shared, size, first, offered);
      if (stored == 0) return false;
      __builtin_memmove(first, first + stored, (offered - stored) * sizeof(void*));
      b->top -= stored;
    }
    b->push(p);
    return true;
  }

  /// Takes a stopped CPU's bin away whole, array included.
  bin detach(cpu_state& cpu) const noexcept {
    if (cpu.cache == nullptr || id >= cpu.cache->object_bin_count) return {};
    const bin taken = cpu.cache->object_bins[id];
    cpu.cache->object_bins[id] = {};
    return taken;
  }

 private:
  /// No other bin can be narrowed for this one's sake, so each keeps to a sixteenth of the CPU's budget.
  void widen(access<P>& a, Caches& caches, bin& b) const noexcept {
    const size_t most = caches.store.cpu_budget(size > largest_small) / 16 / size;
    const size_t capacity = lesser(Caches::wider(b, size), most);
    if (capacity > b.capacity()) caches.store.resize(a, b, capacity);
  }
};

}  // namespace kmem::detail
