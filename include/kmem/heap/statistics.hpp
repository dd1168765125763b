// The figures are worked out from what the slow path keeps anyway, so the fast path counts nothing.
#pragma once

#include <kmem/heap/heap.hpp>
#include <kmem/heap/object_store.hpp>

namespace kmem {

/// One size class, one object cache, or all the blocks that are runs of pages.
struct pool_statistics {
  char name[32] = {};     ///< "alloc_64", the cache's name, or "large".
  size_t block_size = 0;  ///< 0 for "large". On a checked heap, with the record and red zones.
  unsigned zone = 0;
  size_t in_use = 0;  ///< Blocks. Those in quarantine count here.
  size_t cached = 0;  ///< Blocks in magazines.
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
};

template <size_t Pools = 192>
struct statistics : heap_statistics {
  size_t pool_count = 0;  ///< Listed or not.
  pool_statistics pools[Pools];

  const pool_statistics* begin() const noexcept { return pools; }
  const pool_statistics* end() const noexcept { return pools + detail::lesser(pool_count, Pools); }
};

namespace detail {

template <class Core>
class census {
  using P = typename Core::platform;
  static constexpr size_t page_cost = page_layer<P, typename Core::options>::page_cost;

 public:
  explicit census(Core& core) noexcept : core_(core), stop_(core.cpus) {}

  pool_statistics of_class(unsigned zone, unsigned size_class) noexcept {
    const size_t cached = zone == 0 ? cached_in(size_class) : 0;
    return row(core_.slabs.pool(zone, size_class), line<P, 32>().add("alloc_%zu", size_of_class(size_class)).text(),
               cached);
  }

  pool_statistics of_runs() noexcept {
    pool_statistics r{"large"};
    for (unsigned c = slab_classes; c < cached_classes; ++c) r.cached += cached_in(c);
    r.in_use = saturating_sub(core_.slabs.run_count(), r.cached);
    r.held = core_.slabs.run_pages() * page_cost;
    return with_troubles(r, core_.run_troubles);
  }

  pool_statistics of_cache(const object_store<Core>& store) noexcept {
    return row(store.pool(), store.pool().name, store.stock().shared.count() + in_bins(object_key{store.stock().id}));
  }

 private:
  template <class Key>
  size_t in_bins(Key key) noexcept {
    const scoped guard(core_.drain_mutex);
    size_t count = 0;
    core_.cpus.for_each([&](cpu_state& cpu) { count += cpu.cache != nullptr ? key.in(*cpu.cache).count() : 0; });
    return count;
  }

  size_t cached_in(unsigned c) noexcept { return core_.caches.depot_of(c).count() + in_bins(key_of_class(c)); }

  static pool_statistics row(const slab_pool<P>& pool, const char* name, size_t cached) noexcept {
    pool_statistics r{.block_size = pool.block_size, .zone = pool.zone, .cached = cached, .free = pool.free_blocks()};
    for (size_t i = 0; name[i] != '\0'; ++i) r.name[i] = name[i];
    r.in_use = saturating_sub(pool.blocks(), r.free + cached);
    r.held = pool.pages() * page_cost;
    return with_troubles(r, pool.troubles);
  }

  static pool_statistics with_troubles(pool_statistics r, const trouble& t) noexcept {
    r.failures = t.failures.load<relaxed>();
    r.sleeps = t.sleeps.load<relaxed>();
    return r;
  }

  Core& core_;
  stop_scope<P> stop_;
};

}  // namespace detail

/// Calls `visit(const pool_statistics&)` for each object cache, and each class that holds memory or has had trouble.
/// The caches are stopped meanwhile, but not emptied. May sleep; from a destructor it leaves the caches out.
template <class Heap, class Visit>
heap_statistics visit_statistics(Heap& heap, Visit visit) {
  auto& core = core_of(heap);
  using core_type = typename detail::plain_of<decltype(core)>::type;
  constexpr size_t page_cost = decltype(core.slabs.pages)::page_cost;
  heap_statistics total{.capacity = heap.capacity()};
  detail::census census(core);
  const auto count = [&](const pool_statistics& row, bool always) {
    total.failures += row.failures;
    total.sleeps += row.sleeps;
    if (always || row.held != 0 || row.failures != 0 || row.sleeps != 0) visit(row);
  };
  for (unsigned zone = 0; zone < Heap::zone_count; ++zone) {
    total.mapped += core.slabs.pages.zone(zone).total() * page_cost;
    for (unsigned c = 0; c < detail::slab_classes; ++c) count(census.of_class(zone, c), false);
  }
  count(census.of_runs(), false);
  // One cache at a time, so that `visit` runs with none pinned.
  using store = detail::object_store<core_type>;
  for (size_t next = 0; core.object_caches.callers.depth() == 0;) {
    pool_statistics row;
    bool found = false;
    const auto is_next = [&](const reclaimer& r) { return !found && store::of(r).stock().id >= next; };
    const bool purged = core.object_caches.for_each(true, is_next, [&](const reclaimer& r) {
      found = true;
      next = store::of(r).stock().id + 1;
      row = census.of_cache(store::of(r));
    });
    if (purged) detail::drain(core);
    if (!found) break;
    count(row, true);
  }
  total.held = heap.held();
  total.peak = heap.peak();
  total.metadata = core.caches.store.pages() * page_cost;
  total.quarantined = core.quarantined.bytes();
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
}

}  // namespace kmem
