#pragma once

#include <kmem/cache/cache_store.hpp>
#include <kmem/cache/stock.hpp>

namespace kmem::detail {

/// Moves blocks between bins, depots and slabs. A bin earns capacity by missing, for as long as the budget lasts. Each
/// function does a bounded amount of work, and works without a cache, which is then null.
template <class P, class Options, class Slabs, class Supply>
class cache_layer {
  using store_type = cache_store<P, Options, Slabs>;

 public:
  using stock_type = stock<P>;

  store_type store;
  cache_budget<P, Supply> budget;

  constexpr cache_layer(Slabs& slabs, const page_layer<P, Options>& pages, const Supply& supply) noexcept
      : store(slabs, pages), budget(supply), slabs_(slabs) {}

  /// For any bin but an object cache's.
  KMEM_WARM stock_type stock_of(size_t number, unsigned home) noexcept {
    const auto n = static_cast<unsigned>(number);
    return {n, size_in_bin<P::page_size>(n), home, has_depots<P> ? &depots_[home][n] : nullptr,
            n < first_run_bin ? &slabs_.pool(homes<P>::zone(home), n - 1) : nullptr};
  }

  /// Those of the object caches are left out.
  size_t bytes_in_depots() noexcept {
    size_t sum = 0;
    for (unsigned home = 0; has_depots<P> && home < homes<P>::count; ++home) {
      for (unsigned n = 1; n < first_object_bin; ++n) sum += depots_[home][n].count() * size_in_bin<P::page_size>(n);
    }
    return sum;
  }

  void create_cache(access& a, cpu_state& cpu, unsigned home) noexcept {
    // Each CPU's share of the budget must be worth the record.
    if (budget.total() / 2 / sizeof(cpu_cache) > store.cache_count()) store.create_cache(a, cpu, home);
  }

  /// Whether a run should pass by the caches at once. Most lengths of run never earn a bin, and asking the budget again
  /// costs as much as the page layer does. So a CPU that has no bin for one asks only now and then.
  KMEM_WARM bool passes_by(cpu_cache* cache, unsigned number, unsigned home) noexcept {
    if (number < first_run_bin || cache == nullptr || cache->run_pause == 0) return false;
    if (group_key::of(number).in(*cache).capacity() != 0 || (has_depots<P> && depots_[home][number].count() != 0))
      return false;
    --cache->run_pause;
    return true;
  }

  /// A cached block. If `fresh` is not null, or else one from the slabs, with more cut ahead for the bin.
  void* allocate(access& a, cpu_cache* cache, const stock_type& k, block_request<P>* fresh) noexcept {
    void* one = nullptr;
    bin single{&one, &one, &one + 1};
    bin* b = &single;
    const size_t most_fresh = greater<size_t>(lesser<size_t>(refill_bytes / k.size, 256), 1);
    if (bin* own = bin_in(a, cache, k)) {
      if (!own->empty()) return own->pop();
      note_miss(*cache, *own, 1);
      const bool supplied = has_depots<P> && k.shared->count() > own->capacity() && own->capacity() < one_way_batch(k);
      adapt(a, *cache, k, *own,
            supplied || (fresh != nullptr && k.pool != nullptr && own->capacity() < 2 * most_fresh));
      own->owed = static_cast<uint16_t>(lesser(own->owed + greater<size_t>(batch(*own), 1), store_type::most_slots));
      if (own->capacity() != 0) b = own;
    }
    if constexpr (has_depots<P>) {
      b->top += k.shared->take(a, b->floor, batch(*b));
      // These were mostly freed on another CPU. Fetched one by one, as they are written, each line would stall its
      // user.
      for (void** p = b->top; p != b->floor;) prefetch_for_write(*--p);
    }
    if (b->empty() && fresh != nullptr) {
      b->top += slabs_.allocate(a, *fresh, b->floor, lesser(batch(*b), most_fresh));
      reverse(*b);
    }
    return b->empty() ? nullptr : b->pop();
  }

  /// False if there is no room for the block. An object with a destructor never pushes out another.
  bool keep(access& a, cpu_cache* cache, const stock_type& k, void* p) noexcept {
    bin* b = bin_in(a, cache, k);
    if (b != nullptr && b->full()) {
      note_miss(*cache, *b, -1);
      if (!adapt(a, *cache, k, *b, b->capacity() < greater<size_t>(b->owed, one_way_batch(k)))) spill(a, *cache, k, *b);
    }
    if (b == nullptr || b->full()) return deposit(a, k, &p, 1) != 0;
    b->push(p);
    return true;
  }

  /// One step in emptying the caches within reach of a kind that is healing.
  KMEM_NOINLINE void shed(access& a, cpu_cache* cache, const stock_type& k) noexcept {
    if (bin* b = cache != nullptr ? &number_key{k.number}.in(*cache) : nullptr; b != nullptr && b->capacity() != 0) {
      narrow(a, *cache, k, *b, saturating_sub(b->count(), Slabs::most_frees));
    } else if constexpr (has_depots<P>) {
      if (!k.shared->is_bare()) narrow_depot(a, k, 0);
    }
  }

  /// Takes at most `most_frees` blocks out of the caches for good.
  KMEM_NOINLINE void release(access& a, const stock_type& k, void* const* blocks, size_t count) noexcept {
    if (count == 0) return;
    if (k.is_queued()) return k.objects->enqueue(a, *k.objects, k.home, blocks, count);
    if (k.pool != nullptr) return slabs_.deallocate_batch(a, *k.pool, blocks, count);
    for (size_t i = 0; i < count; ++i) slabs_.deallocate(a, blocks[i], {k.size});
  }

  /// One step in cutting a bin down to `capacity`. False when it is there.
  bool narrow(access& a, cpu_cache& cache, const stock_type& k, bin& b, size_t capacity) noexcept {
    const size_t count = lesser(saturating_sub(b.count(), capacity), Slabs::most_frees);
    b.top -= count;
    release(a, k, b.top, count);
    if (b.count() > capacity) return true;
    if (capacity < b.capacity()) set_capacity(a, cache, k, b, capacity);
    return false;
  }

  /// The same for a depot.
  KMEM_NOINLINE bool narrow_depot(access& a, const stock_type& k, size_t capacity) noexcept {
    void* blocks[Slabs::most_frees];
    const size_t count =
        k.shared->take(a, blocks, lesser(saturating_sub(k.shared->count(), capacity), Slabs::most_frees));
    release(a, k, blocks, count);
    if (count != 0) return true;
    const auto spare = k.shared->shrink(a, capacity);
    budget.take_back(spare.capacity * k.cost(), k.part());
    store.free(a, spare.spare);
    return spare.spare != nullptr;
  }

 private:
  // Blocks that are cut ahead of need may never be used, so no refill cuts more than this.
  static constexpr size_t refill_bytes = 64 << 10;

  // A round of ageing costs about as much as this many misses.
  static constexpr uint32_t refusals_per_round = 512;

  /// The capacity that a bin needs if its blocks only come, or only go.
  static size_t one_way_batch(const stock_type& k) noexcept { return lesser(magazine::rounds, (1 << 20) / k.size + 1); }

  /// Null if the CPU cannot have such a bin.
  bin* bin_in(access& a, cpu_cache* cache, const stock_type& k) noexcept {
    if (cache == nullptr) return nullptr;
    if (k.number < first_large_bin) return &cache->bins[k.number];
    const group_key key = group_key::of(k.number);
    return store.group_for(a, *cache, key.group) != nullptr ? &key.in(*cache) : nullptr;
  }

  static void note_miss(cpu_cache& cache, bin& b, int direction) noexcept {
    if (b.misses != UINT8_MAX) {
      ++b.misses;
      ++cache.misses;
    }
    b.streak = static_cast<int8_t>(b.streak * direction < 0   ? direction
                                   : b.streak * direction < 4 ? b.streak + direction
                                                              : b.streak);
  }

  /// What moves at once between a bin and its depot. Half, so that the next miss is far off in both directions; all,
  /// where blocks flow only one way.
  static size_t batch(const bin& b) noexcept {
    return lesser(b.streak == 4 || b.streak == -4 ? b.capacity() : divide_up(b.capacity(), 2), magazine::rounds);
  }

  /// So that fresh blocks come out in the order that they left their slabs in.
  static void reverse(bin& b) noexcept {
    for (void **low = b.floor, **high = b.top; high - low > 1; ++low) {
      void* p = *low;
      *low = *--high;
      *high = p;
    }
  }

  /// Widens a bin that has missed, if that is `wanted`. Returns whether it did.
  bool adapt(access& a, cpu_cache& cache, const stock_type& k, bin& b, bool wanted) noexcept {
    const size_t total = budget.total(), before = b.capacity();
    if (KMEM_UNLIKELY(budget.is_overdrawn(total))) {
      if (b.empty() && before != 0) set_capacity(a, cache, k, b, before / 2);
      // Only a few, since the caller may be about to free a whole batch.
      if constexpr (has_depots<P>) {
        if (!k.shared->is_bare() && !k.is_queued())
          narrow_depot(a, k, saturating_sub(k.shared->count(), Slabs::most_frees / 4));
      }
      return refuse(a, cache);
    }
    const size_t bound = k.is_large() ? Options::cpu_large_cache_bytes : Options::cpu_cache_bytes;
    // No kind takes over a quarter. Objects are dearer to make than to pass on, so they should reach the depot soon.
    const size_t most = lesser(total, bound) / (k.is_queued() && has_depots<P> ? 32 : 4) / k.cost();
    const size_t next = before == 0 ? (k.is_large() ? 1 : 4) : before + (before < 64 ? before : before / 2);
    const size_t capacity = lesser(lesser(next, most), store_type::most_slots);
    if (!wanted || capacity <= before) return false;
    // Once the budget is half spent, a bin must miss more than others do for their size.
    if (2 * budget.granted() > total && b.misses <= cache.fair_misses(before * k.cost())) return false;
    const size_t more = (capacity - before) * k.cost();
    // Without room in the depots, every block that changes CPUs would pass through its slab.
    const size_t for_bins = store.cache_count() > 1 && before != 0 ? total - total / 8 : total;
    if (cache.charged[k.is_large() ? 1 : 0] + more > bound || !budget.grant(more, k.part(), for_bins)) {
      if (k.pool == nullptr && before == 0) cache.run_pause = 32;
      return refuse(a, cache);
    }
    return set_capacity(a, cache, k, b, capacity);
  }

  /// Enough refusals call a round of ageing, which takes capacity from those that have not used theirs.
  static bool refuse(access& a, cpu_cache& cache) noexcept {
    if (++cache.refusals % refusals_per_round == 0) a.note(due::age_all_caches);
    return false;
  }

  /// More capacity has been granted already. Less goes back to the budget here.
  KMEM_NOINLINE bool set_capacity(access& a, cpu_cache& cache, const stock_type& k, bin& b, size_t capacity) noexcept {
    const size_t before = b.capacity();
    const bool done = store.resize(a, b, capacity, cache.home);
    budget.take_back((greater(before, capacity) - b.capacity()) * k.cost(), k.part());
    cache.charged[k.is_large() ? 1 : 0] += (b.capacity() - before) * k.cost();
    if (k.objects != nullptr && (before == 0) != (b.capacity() == 0)) {
      group_key::of(k.number).owner_in(cache) = before == 0 ? k.objects : nullptr;
      k.objects->bins.fetch_add(before == 0 ? 1 : SIZE_MAX);  // last: the object cache may go once this is 0
    }
    return done;
  }

  void spill(access& a, cpu_cache& cache, const stock_type& k, bin& b) noexcept {
    const size_t offered = batch(b);
    void** first = b.top - offered;
    const size_t stored = deposit(a, k, first, offered);
    for (size_t i = 0; i != lesser(stored, offered - stored); ++i) first[i] = b.top[-1 - static_cast<ptrdiff_t>(i)];
    const size_t dropped = stored == 0 && !k.is_queued() ? lesser(offered, Slabs::most_frees) : 0;
    b.top -= stored + dropped;
    b.owed = static_cast<uint16_t>(saturating_sub(b.owed, stored + dropped));
    release(a, k, b.top, dropped);
    if (dropped > 1 && budget.is_overdrawn(budget.total())) set_capacity(a, cache, k, b, b.count() + 1);
  }

  /// Offers blocks to the depot. Returns how many it took, from the front.
  size_t deposit([[maybe_unused]] access& a, [[maybe_unused]] const stock_type& k, [[maybe_unused]] void* const* blocks,
                 [[maybe_unused]] size_t count) noexcept {
    if constexpr (has_depots<P>) {
      if (count == 0) return 0;
      typename depot<P>::gift room;
      if (const size_t lacking = k.shared->lacks_capacity(count); lacking != 0 && a.unhindered()) {
        const size_t total = budget.total();
        // In a smaller heap the magazines would cost more than they save.
        const size_t most = total < 32 * sizeof(magazine) ? 0 : lesser(Options::depot_bytes, total / 2) / k.cost();
        const size_t more = lesser(lacking + k.shared->capacity() / 2, saturating_sub(most, k.shared->capacity()));
        if (more != 0 && budget.grant(more * k.cost(), k.part(), total)) room.capacity = more;
      }
      count = lesser(count, saturating_sub(k.shared->capacity() + room.capacity, k.shared->count()));
      if (count == 0 && room.capacity == 0) return 0;
      if (void* p = k.shared->lacks_magazine(count) ? store.allocate(a, k.home, sizeof(magazine)) : nullptr) {
        room.spare = new (at{p}) magazine;
      }
      const size_t stored = k.shared->put(a, blocks, count, room);
      if (room.capacity != 0) budget.take_back(room.capacity * k.cost(), k.part());
      store.free(a, room.spare);
      return stored;
    }
    return 0;
  }

  Slabs& slabs_;
  depot<P> depots_[homes<P>::count][has_depots<P> ? first_object_bin : 1];
};

}  // namespace kmem::detail
