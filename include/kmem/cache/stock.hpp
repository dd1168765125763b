#pragma once

#include <kmem/cache/budget.hpp>
#include <kmem/cache/depot.hpp>
#include <kmem/platform/homes.hpp>
#include <kmem/slab/object_queue.hpp>

namespace kmem::detail {

/// One CPU has nobody to pass blocks to.
template <class P>
inline constexpr bool has_depots = hooks<P>::multiprocessor;

/// What the caches know of an object cache.
template <class P>
struct object_stock {
  struct per_home {
    slab_pool<P> pool;
    depot<P> shared;
    object_queue<P> queue;
  };

  size_t number = 0;        // of its bins
  bool is_queued = false;   // an object that leaves the caches goes to the queue, and not to its slab
  bool cuts_ahead = false;  // a raw block is as good as an object, so a bin may be filled from the slabs
  atomic<size_t> bins;      // that have capacity
  size_t tally = 0;         // under the census's mutex
  atomic<size_t> in_bins;   // at the last census
  // By pointer, so that a heap with no object cache carries none of its code.
  void (*enqueue)(access&, object_stock&, unsigned home, void* const* objects, size_t count) noexcept = nullptr;
  per_home at_home[homes<P>::count];
};

/// One kind of block on one home, and the places where its free blocks are kept.
template <class P>
struct stock {
  size_t number;  // of its bin
  size_t size;
  unsigned home;
  depot<P>* shared;
  slab_pool<P>* pool;  // null for runs
  object_stock<P>* objects = nullptr;

  static stock of(object_stock<P>& o, unsigned home) noexcept {
    auto& local = o.at_home[home];
    return {o.number, local.pool.block_size, home, &local.shared, &local.pool, &o};
  }

  bool is_large() const noexcept { return size > largest_small; }
  bool is_queued() const noexcept { return objects != nullptr && objects->is_queued; }
  bool is_healing() const noexcept { return pool != nullptr && pool->is_healing(); }
  share part() const noexcept { return is_queued() ? share::constructed : is_large() ? share::large : share::small; }

  /// What a slot of capacity is charged: its block, and its share of an array.
  size_t cost() const noexcept { return size + 2 * sizeof(void*); }
};

}  // namespace kmem::detail
