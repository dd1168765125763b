// The figures are worked out from what the slow path keeps anyway, so the fast path counts nothing.
#pragma once

#include <kmem/heap/heap.hpp>
#include <kmem/object/object_store.hpp>
#include <kmem/small/heap.hpp>

namespace kmem {

/// One size class, one object cache, or all the blocks that are runs of pages.
struct pool_statistics {
  char name[32] = {};     ///< "alloc_64", the cache's name, or "large".
  size_t block_size = 0;  ///< 0 for "large". On a checked heap, with the record and red zones.
  unsigned zone = 0;
  size_t in_use = 0;  ///< Blocks. Those in quarantine count here.
  size_t cached = 0;  ///< Blocks in bins and depots, and objects that wait for their destructor.
  size_t free = 0;    ///< Blocks in slabs.
  size_t held = 0;    ///< Bytes.
  size_t failures = 0;
  size_t sleeps = 0;
};

/// In bytes, with page descriptors.
struct heap_statistics {
  size_t held = 0;
  size_t peak = 0;
  size_t mapped = 0;    ///< All the heap's pages, held or free.
  size_t capacity = 0;  ///< Of zone 0.
  size_t metadata = 0;  ///< The part of `held` that is magazines and per-CPU caches.
  size_t quarantined = 0;
  size_t failures = 0;
  size_t sleeps = 0;

  // With `metadata`, these five add up to `held` on a heap that is at rest.
  size_t live = 0;           ///< Blocks in use, each at the size of its class. Those in quarantine count here.
  size_t rounding = 0;       ///< What is left of each slab when it has been cut into whole blocks.
  size_t free_in_slabs = 0;  ///< Free blocks, in slabs that others keep in use.
  size_t cached = 0;         ///< In bins and depots, and objects that wait for their destructor.
  size_t descriptors = 0;    ///< Of the pages that all those lie in.

  size_t unreturned = 0;  ///< Beside `held`: free pages from `grow` that have not yet gone back to the platform.
};

template <size_t Pools = 192>
struct statistics : heap_statistics {
  size_t pool_count = 0;  ///< Listed or not.
  pool_statistics pools[Pools];

  const pool_statistics* begin() const noexcept { return pools; }
  const pool_statistics* end() const noexcept { return pools + detail::lesser(pool_count, Pools); }
};

namespace detail {

/// Adds up a heap, row by row.
template <class Core>
class census {
  using P = typename Core::platform;
  using store_type = object_store<Core>;
  static constexpr size_t page_cost = page_layer<P, typename Core::options>::page_cost;

 public:
  heap_statistics total;

  /// Counts what is in the bins, with the CPUs quiesced for that long.
  explicit census(Core& core) noexcept : core_(core) {
    const scoped one_at_a_time(core.counting);
    size_t number = 1;
    step_through_caches(
        core, forever, [](cpu_state&) { return true; },
        [&](access&, cpu_state& cpu) {
          cpu_cache* cache = cpu.cache.load<relaxed>();
          const size_t end = cache != nullptr ? first_large_bin + cache->group_count * bin_group::size : 0;
          for (const size_t stop = lesser(end, number + 256); number < stop; ++number) count_bin(*cache, number);
          if (number >= end) number = 1;
          return number != 1;
        });
    const typename walkers<P>::walk walk(core.readers);
    for (roster_entry* e = core.objects.entries.front(); e != nullptr; e = e->next.load()) {
      object_stock<P>& stock = store_type::of(*e).stock();
      stock.in_bins.store(stock.tally);
      stock.tally = 0;
    }
  }

  pool_statistics of_class(unsigned zone, unsigned size_class) noexcept {
    const unsigned home = homes<P>::of_zone(zone);
    const size_t cached = home != no_home ? in_bins_[home][size_class] + in_depot(size_class + 1, home) : 0;
    pool_statistics r = named(line<P, 32>().add("alloc_%zu", size_of_class(size_class)).text());
    add(r, core_.slabs.pool(zone, size_class), cached);
    return r;
  }

  pool_statistics of_runs() noexcept {
    pool_statistics r = named("large");
    for (unsigned home = 0; home < homes<P>::count; ++home) {
      for (unsigned n = first_run_bin; n < first_object_bin; ++n) count_runs(n, in_depot(n, home));
    }
    const size_t pages = core_.slabs.run_pages();
    r.cached = cached_runs_;
    r.in_use = saturating_sub(core_.slabs.run_count(), r.cached);
    r.held = pages * page_cost;
    total.cached += cached_run_bytes_;
    total.live += saturating_sub(pages * P::page_size, cached_run_bytes_);
    total.descriptors += pages * (page_cost - P::page_size);
    add(r, core_.run_troubles);
    return r;
  }

  /// The row of the next object cache. Nothing keeps it afterwards, so the caller may even destroy it.
  bool next_cache(pool_statistics& r) noexcept {
    const typename walkers<P>::walk walk(core_.readers);
    const uint32_t generation = core_.objects.entries.generation();
    roster_entry* e =
        last_ != nullptr && generation == generation_ ? last_->next.load() : core_.objects.entries.front();
    while (e != nullptr && (e->leaving.load() || store_type::of(*e).stock().number < next_number_)) e = e->next.load();
    if (e == nullptr) return false;
    object_stock<P>& stock = store_type::of(*e).stock();
    r = named(stock.at_home[0].pool.name);
    size_t cached = stock.in_bins.load();
    for (const auto& local : stock.at_home) cached += local.shared.count() + local.queue.count();
    for (const auto& local : stock.at_home) cached -= add(r, local.pool, cached);
    r.zone = 0;
    last_ = e;
    generation_ = generation;
    next_number_ = stock.number + 1;
    return true;
  }

 private:
  void count_bin(cpu_cache& cache, size_t number) noexcept {
    const size_t count = number_key{number}.in(cache).count();
    if (count == 0) return;
    if (number < first_run_bin) {
      in_bins_[cache.home][number - 1] += static_cast<uint32_t>(count);
    } else if (number < first_object_bin) {
      count_runs(static_cast<unsigned>(number), count);
    } else {
      static_cast<object_stock<P>*>(group_key::of(number).owner_in(cache))->tally += count;
    }
  }

  void count_runs(unsigned number, size_t count) noexcept {
    cached_runs_ += count;
    cached_run_bytes_ += count * size_in_bin<P::page_size>(number);
  }

  size_t in_depot(unsigned number, unsigned home) noexcept {
    return has_depots<P> ? core_.caches.stock_of(number, home).shared->count() : 0;
  }

  static pool_statistics named(const char* name) noexcept {
    pool_statistics r;
    for (size_t i = 0; name[i] != '\0'; ++i) r.name[i] = name[i];
    return r;
  }

  /// Returns how many of the cached blocks the pool can account for.
  size_t add(pool_statistics& r, const slab_pool<P>& pool, size_t cached) noexcept {
    const size_t pages = pool.pages(), blocks = pool.blocks(), free = lesser(pool.free_blocks(), blocks);
    cached = lesser(cached, blocks - free);
    r.block_size = pool.block_size;
    r.zone = pool.zone;
    r.in_use += blocks - free - cached;
    r.cached += cached;
    r.free += free;
    r.held += pages * page_cost;
    total.live += (blocks - free - cached) * pool.block_size;
    total.cached += cached * pool.block_size;
    total.free_in_slabs += free * pool.block_size;
    total.rounding += saturating_sub(pages * P::page_size, blocks * pool.block_size);
    total.descriptors += pages * (page_cost - P::page_size);
    add(r, pool.troubles);
    return cached;
  }

  void add(pool_statistics& r, const trouble& t) noexcept {
    const size_t failures = t.failures.load<relaxed>(), sleeps = t.sleeps.load<relaxed>();
    r.failures += failures;
    r.sleeps += sleeps;
    total.failures += failures;
    total.sleeps += sleeps;
  }

  Core& core_;
  uint32_t in_bins_[homes<P>::count][slab_classes]{};
  size_t cached_runs_ = 0, cached_run_bytes_ = 0;
  roster_entry* last_ = nullptr;
  uint32_t generation_ = 0;
  size_t next_number_ = 0;
};

}  // namespace detail

/// Calls `visit(const pool_statistics&)` for each object cache, and each class that holds memory or has had trouble.
/// It leaves the caches as they are. May sleep.
template <class Heap, class Visit>
heap_statistics visit_statistics(Heap& heap, Visit visit) {
  auto& core = core_of(heap);
  constexpr size_t page_cost = decltype(core.pages)::page_cost;
  const size_t capacity = heap.capacity();
  detail::census census(core);
  const auto show = [&](const pool_statistics& row) {
    if (row.held != 0 || row.failures != 0 || row.sleeps != 0) visit(row);
  };
  for (unsigned zone = 0; zone < Heap::zone_count; ++zone) {
    census.total.mapped += core.pages.zone(zone).total() * page_cost;
    census.total.unreturned += core.pages.zone(zone).unreturned_pages() * page_cost;
    for (unsigned c = 0; c < detail::slab_classes; ++c) show(census.of_class(zone, c));
  }
  show(census.of_runs());
  for (pool_statistics row; census.next_cache(row);) visit(static_cast<const pool_statistics&>(row));
  heap_statistics& total = census.total;
  total.live += core.slabs.orphaned_pages() * page_cost;
  total.capacity = capacity;
  total.held = heap.held();
  total.peak = heap.peak();
  total.metadata = core.caches.store.pages() * page_cost;
  total.quarantined = core.quarantined.bytes();
  return total;
}

/// A small heap has one row, "blocks". Its caches' objects count as live.
template <Platform P, detail::IsSmall Options, class Visit>
heap_statistics visit_statistics(heap<P, Options>& heap, Visit visit) {
  auto& core = core_of(heap);
  pool_statistics row{"blocks"};
  const heap_statistics total = core.lock.with([&] {
    row.in_use = core.blocks;
    row.held = core.held * detail::grain;
    row.failures = core.failures;
    row.sleeps = core.sleeps;
    return heap_statistics{.held = row.held,
                           .peak = core.peak * detail::grain,
                           .mapped = core.total * detail::grain,
                           .capacity = core.bound(true) * detail::grain,
                           .failures = row.failures,
                           .sleeps = row.sleeps,
                           .live = row.held};
  });
  visit(static_cast<const pool_statistics&>(row));
  return total;
}

/// A snapshot. It is about 100 bytes a pool, so on a kernel's stack ask for few, or use `visit_statistics`.
template <size_t Pools = 192, class Heap>
statistics<Pools> statistics_of(Heap& heap) noexcept {
  statistics<Pools> result;
  static_cast<heap_statistics&>(result) = visit_statistics(heap, [&](const pool_statistics& row) {
    if (result.pool_count < Pools) result.pools[result.pool_count] = row;
    ++result.pool_count;
  });
  return result;
}

/// Passes a table to `sink(const char*)` line by line.
template <class Heap, class Sink>
void print_statistics(Heap& heap, Sink sink) {
  using line = detail::line<typename Heap::platform>;
  sink("cache                           zone     size    in use    cached      free  held bytes  failures    sleeps");
  const heap_statistics total = visit_statistics(heap, [&](const pool_statistics& row) {
    sink(line()
             .add("%-31s %4u %8zu %9zu %9zu %9zu %11zu %9zu %9zu", row.name, row.zone, row.block_size, row.in_use,
                  row.cached, row.free, row.held, row.failures, row.sleeps)
             .text());
  });
  sink(line().add("%-75s %11zu", "magazines", total.metadata).text());
  sink(line().add("%-75s %11zu %9zu %9zu", "total", total.held, total.failures, total.sleeps).text());
  sink(line()
           .add("peak %zu, mapped %zu, capacity %zu, quarantined %zu bytes", total.peak, total.mapped, total.capacity,
                total.quarantined)
           .text());
  sink(line()
           .add("live %zu, rounding %zu, free in slabs %zu, cached %zu, metadata %zu, descriptors %zu, unreturned %zu "
                "bytes",
                total.live, total.rounding, total.free_in_slabs, total.cached, total.metadata, total.descriptors,
                total.unreturned)
           .text());
}

}  // namespace kmem
