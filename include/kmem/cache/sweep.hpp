// Going through the caches to take blocks back. The work is cut into sections, since one may run with interrupts off.
#pragma once

#include <kmem/cache/cache_layer.hpp>
#include <kmem/cache/section.hpp>

namespace kmem::detail {

enum class sweep_depth : uint8_t {
  share_out,  ///< For when the budget is spent: halves what is large for how often it misses.
  age,        ///< Halves what has not missed since the last time.
  empty,      ///< Takes everything, and frees the cache.
};

/// A pass over one CPU's bins.
template <class Core>
class bin_sweep {
  using P = typename Core::platform;

 public:
  bin_sweep(Core& core, sweep_depth depth) noexcept : core_(core), depth_(depth) {}

  /// False when the pass is over. It is then ready for another CPU.
  KMEM_NOINLINE bool operator()(access& a, cpu_state& cpu) noexcept {
    cpu_cache* cache = cpu.cache.load<relaxed>();
    const size_t end = cache != nullptr ? first_large_bin + cache->group_count * bin_group::size : 0;
    for (unsigned looks = 0; number_ < end; advance(a, *cache)) {
      if (++looks > 128) return true;
      bin& b = number_key{number_}.in(*cache);
      if (b.capacity() == 0) continue;
      const stock<P> k = stock_in(*cache);
      if (goal_ == undecided) {
        goal_ = goal_for(*cache, k, b);
        b.misses = 0;
      }
      if (goal_ >= b.capacity()) continue;
      if (!core_.caches.narrow(a, *cache, k, b, goal_)) advance(a, *cache);
      return true;
    }
    if (cache != nullptr) cache->misses = 0;
    // An interrupt between the steps may have filled a bin again.
    if (cache != nullptr && depth_ == sweep_depth::empty &&
        (cache->charged[0] | cache->charged[1] | cache->groups_made) == 0) {
      core_.caches.store.destroy_cache(a, cpu);
    }
    number_ = 1;
    goal_ = undecided;
    return false;
  }

 private:
  static constexpr size_t undecided = SIZE_MAX;

  size_t goal_for(const cpu_cache& cache, const stock<P>& k, const bin& b) const noexcept {
    if (depth_ == sweep_depth::empty || k.is_healing()) return 0;
    // Object bins may be so many that each is small.
    if (depth_ == sweep_depth::age || k.objects != nullptr || cache.misses == 0)
      return b.misses == 0 ? b.capacity() / 2 : b.capacity();
    if (2U * b.misses + 2 >= cache.fair_misses(b.capacity() * k.cost())) return b.capacity();
    // If it is in use at all, its blocks are better off leaving in its next batch than going to the slabs now.
    return greater(b.capacity() / 2, b.misses != 0 ? b.count() : 0);
  }

  stock<P> stock_in(cpu_cache& cache) const noexcept {
    if (number_ < first_object_bin) return core_.caches.stock_of(number_, cache.home);
    return stock<P>::of(*static_cast<object_stock<P>*>(group_key::of(number_).owner_in(cache)), cache.home);
  }

  /// Passes over a group that was never made, and frees one that it leaves with no capacity.
  void advance(access& a, cpu_cache& cache) noexcept {
    goal_ = undecided;
    if (number_++ < first_large_bin) return;
    const size_t index = group_key::of(number_ - 1).group;
    bin_group*& group = cache.groups[index];
    const size_t next_group = first_large_bin + (index + 1) * bin_group::size;
    if (group == &no_group) number_ = next_group;
    if (group == &no_group || number_ != next_group) return;
    for (const bin& b : group->bins) {
      if (b.capacity() != 0) return;
    }
    core_.caches.store.free(a, group);
    group = &no_group;
    --cache.groups_made;
  }

  Core& core_;
  sweep_depth depth_;
  size_t number_ = 1;
  size_t goal_ = undecided;
};

/// Runs `step(access&, cpu_state&)` on this CPU's cache until it returns false. Legal in any context.
template <class Core, class Step>
void step_through_own_cache(Core& core, Step&& step) noexcept {
  in_steps(core, [&](section<Core>& s) { return s.own_cpu() != nullptr && step(s, *s.own_cpu()); });
}

/// The same for each CPU that `wants` picks, as `cpu_set::quiesce` has it. Returns whether it interrupted any.
template <class Core, class Wants, class Step>
bool step_through_caches(Core& core, [[maybe_unused]] uint64_t deadline, Wants wants, Step&& step) noexcept {
  if constexpr (hooks<typename Core::platform>::multiprocessor) {
    return core.cpus.quiesce(deadline, wants,
                             [&](cpu_state& cpu) { in_steps(core, [&](section<Core>& s) { return step(s, cpu); }); });
  } else {
    step_through_own_cache(core, [&](access& a, cpu_state& cpu) { return wants(cpu) && step(a, cpu); });
    return false;
  }
}

/// Has a pool start healing if a quarter of it is holes. The caller may sleep.
template <class Core, class P = typename Core::platform>
void heal_if_sparse(Core& core, slab_pool<P>& pool) noexcept {
  if (pool.is_healing() || !pool.is_sparse(4, 64 << 10)) return;
  insist(core, [&](access& a) {
    if (const locked guard(a, pool.lock); guard) pool.start_healing(core.supply.epoch());
  });
}

/// Ages or empties a depot. A caller that `may_wait` does not give up at a lock.
template <class Core, class P = typename Core::platform>
void sweep_depot(Core& core, const stock<P>& k, sweep_depth depth, bool may_wait) noexcept {
  if constexpr (has_depots<P>) {
    if (k.shared->is_bare()) return;
    if (depth == sweep_depth::share_out && k.objects == nullptr &&
        k.shared->capacity() * k.cost() < sizeof(magazine) * 4)
      return;
    const bool keeps_some = depth != sweep_depth::empty && !k.is_healing();
    const size_t goal = keeps_some ? greater(2 * k.shared->age(section(core).rights()), k.shared->capacity() / 4) : 0;
    if (keeps_some && goal > k.shared->capacity()) return;
    // Bounded, since other CPUs may be adding as fast as this one takes.
    bool more = true;
    for (size_t steps = k.shared->capacity() / 16 + 8; more && steps != 0; --steps) {
      insist_if(may_wait, core, [&](access& a) { more = core.caches.narrow_depot(a, k, goal); });
    }
  }
}

}  // namespace kmem::detail
