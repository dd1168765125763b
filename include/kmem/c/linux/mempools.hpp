#pragma once

#include <kmem/compat/linux/linux/mempool.h>

#include <kmem/c/linux/pages.hpp>
#include <kmem/reserve_pool.hpp>

namespace kmem::detail::gfp {

/// A pool's two functions, and the flags of the call in hand.
struct pool_functions {
  mempool_alloc_t* alloc_fn;
  mempool_free_t* free_fn;
  void* pool_data;
  gfp_t flags = GFP_KERNEL;

  void* allocate(const request& terms) const noexcept {
    const gfp_t barred = __GFP_NOFAIL | (terms.may_sleep() ? 0 : GFP_KERNEL);
    return alloc_fn((flags & ~barred) | __GFP_NOMEMALLOC | __GFP_NOWARN, pool_data);
  }
  void deallocate(void* p) const noexcept { free_fn(p, pool_data); }
};

template <class Binding>
class mempool {
  using state = reserve_pool<Binding::heap, pool_functions>;
  static constexpr int out_of_memory = -12, invalid = -22;  // Linux's -ENOMEM and -EINVAL

 public:
  /// The node would place only the pool's own few words, so it is not asked for.
  static int init(mempool_t* pool, int count, const pool_functions& with, caller from) noexcept {
    if (pool == nullptr || with.alloc_fn == nullptr || with.free_fn == nullptr) {
      refuse<Binding>({from, pool}, "the pool or one of its functions is NULL");
    }
    *pool = {0, with.pool_data, with.alloc_fn, with.free_fn, nullptr};
    void* memory = alloc_out_of_line<Binding>(sizeof(state), with.flags, NUMA_NO_NODE, from);
    if (memory == nullptr) return out_of_memory;
    pool->kmem_state = new (at{memory}) state(with);
    const int error = resize(pool, count, with.flags, from);
    if (error != 0) exit(pool, from);
    return error;
  }

  static void exit(mempool_t* pool, caller from) noexcept {
    if (!mempool_initialized(pool)) return;
    of(pool, from).~state();
    free<Binding>(pool->kmem_state, Binding::zero, from);
    pool->kmem_state = nullptr;
    pool->min_nr = 0;
  }

  static mempool_t* create(int count, const pool_functions& with, caller from) noexcept {
    auto* pool = static_cast<mempool_t*>(alloc_out_of_line<Binding>(sizeof(mempool_t), with.flags, NUMA_NO_NODE, from));
    if (pool == nullptr || init(pool, count, with, from) == 0) return pool;
    free<Binding>(pool, Binding::zero, from);
    return nullptr;
  }

  static void destroy(mempool_t* pool, caller from) noexcept {
    if (pool == nullptr) return;
    Binding::heap.validate(pool, sizeof *pool, from);
    exit(pool, from);
    free<Binding>(pool, Binding::zero, from);
  }

  static int resize(mempool_t* pool, int count, gfp_t flags, caller from) noexcept {
    if (count < 0) return invalid;
    const request terms{.up_to = reclaims(flags) ? effort::reclaim : effort::flush,
                        .allow_io = has(flags, __GFP_IO),
                        .allow_file_system = has(flags, __GFP_FS),
                        .from = from};
    pool_functions with = functions_of(pool, flags);
    if (!of(pool, from).resize_from(with, static_cast<size_t>(count), terms)) return out_of_memory;
    pool->min_nr = count;
    return 0;
  }

  static void* alloc(mempool_t* pool, gfp_t flags, caller from) noexcept {
    state& s = of(pool, from);
    if (has(flags, __GFP_ZERO)) complain<Binding>(from, 0, flags, "a pool cannot zero what its reserve holds");
    pool_functions with = functions_of(pool, flags);
    return s.allocate_from(with, sleep_if<Binding>{has(flags, __GFP_WAIT)}, from);
  }

  static state& of(mempool_t* pool, caller from) noexcept {
    if (pool == nullptr || !mempool_initialized(pool)) refuse<Binding>({from, pool}, "the pool is not initialised");
    Binding::heap.validate(pool->kmem_state, sizeof(state), from);
    return *static_cast<state*>(pool->kmem_state);
  }

 private:
  static pool_functions functions_of(const mempool_t* pool, gfp_t flags) noexcept {
    return {pool->alloc, pool->free, pool->pool_data, flags};
  }
};

}  // namespace kmem::detail::gfp
