#pragma once

#include <kmem/cache/section.hpp>
#include <kmem/slab/slab_layer.hpp>

namespace kmem {

/// An owner's answer when it is asked to move an object.
enum class move_result : uint8_t {
  moved,       ///< It uses the new object from now on. The old one is freed.
  never,       ///< The new one is freed, and it is not asked again until `move_notify`, or a change to the slab.
  later,       ///< The new one is freed, and it is asked again some time.
  not_needed,  ///< It has no more use for the object. Both are freed.
  unknown,     ///< It does not know the object, which may be free already. The new one is freed.
};

namespace detail {

struct move_callbacks {
  bool (*construct)(void* memory, const request& terms, void* self);
  move_result (*move)(void* from, void* to, void* self);
  void* self;
};

template <class Core>
class object_store;

/// Empties a cache's sparsest slabs, by asking the owner of each object in them to move it to a fuller one.
template <class Core>
class object_mover {
  using P = typename Core::platform;
  using span_type = span<P::page_size>;
  using store_type = object_store<Core>;
  using pool_type = slab_pool<P>;

 public:
  /// Once, before there are objects to move.
  void set(const move_callbacks& c) noexcept {
    callbacks_ = c;
    compact_.store(&compact_all);
  }

  bool is_set() const noexcept { return compact_.load() != nullptr; }

  /// The caller is the cache's runner. Returns whether any object moved.
  bool compact(Core& core, store_type& store) noexcept { return compact_.load()(core, store); }

  /// Has the slab of an object that would not move be tried again. Legal in any context.
  static void notify(Core& core, store_type& store, const void* object) noexcept {
    section s(core);
    const auto found = core.pages.find(object);
    pool_type* pool = found.is_slab ? core.slabs.pool_of(found.head) : nullptr;
    if (pool == nullptr || pool->owner != &store) return;
    const locked guard(s, pool->lock);
    if (guard && found.head->list == pool_type::passed_over) pool->relist(found.head, pool->blocks_of(found.head));
  }

 private:
  static constexpr request terms{.up_to = effort::at_hand, .may_fail = true, .from = {"move"}};

  static bool compact_all(Core& core, store_type& store) noexcept {
    bool any = false, is_purged = false;
    for (auto& local : store.at_home) {
      pool_type& pool = local.pool;
      bool has_candidate = false;
      with_lock(core, pool, [&] { has_candidate = pool.sparsest() != nullptr; });
      if (!has_candidate) continue;
      if (!is_purged) store.purge();  // a cached object looks live, and would keep its slab
      is_purged = true;
      // Down to one hole in sixteen. Bounded, since a slab that is to be asked again goes back on its list.
      for (size_t left = pool.pages() / pool.shortest; left != 0 && pool.is_sparse(16, 0); --left) {
        span_type* slab = nullptr;
        void* anchor = nullptr;  // a block of our own, which keeps the slab's memory in place
        with_lock(core, pool, [&] {
          slab = pool.sparsest();
          if (slab == nullptr) return;
          pool.move_to(slab, pool_type::evacuating);
          anchor = pool.take_one(slab);
        });
        if (slab == nullptr) break;
        const bool is_stuck = !evacuate(core, store, pool, slab, anchor, any);
        with_lock(core, pool, [&] { pool.move_to(slab, pool_type::unlisted); });
        insist(core, [&](access& a) { release_anchor(a, core, pool, slab, anchor, is_stuck); });
      }
    }
    return any;
  }

  static void release_anchor(access& a, Core& core, pool_type& pool, span_type* slab, void*& anchor,
                             bool is_stuck) noexcept {
    if (anchor == nullptr) return;
    if (is_stuck) {
      // The object that stays may be freed at any moment, and the slab with it. So both steps are under one lock.
      const locked guard(a, pool.lock);
      if (!guard) return;
      if (slab->free_blocks + 1U != pool.blocks_of(slab)) {
        pool.put(slab, address_of(anchor) - address_of(slab->address()));
        anchor = nullptr;
        return pool.move_to(slab, pool_type::passed_over);
      }
    }
    core.slabs.deallocate(a, anchor);
    anchor = nullptr;
  }

  /// False if an object will never move, or has nowhere to go.
  static bool evacuate(Core& core, store_type& store, pool_type& pool, span_type* slab, const void* anchor,
                       bool& any) noexcept {
    const move_callbacks& owner = store.mover.callbacks_;
    for (size_t index = 0; index != pool.blocks_of(slab); ++index) {
      char* old_slot = slab->address() + index * pool.block_size;
      void* new_slot = nullptr;
      bool is_free = old_slot == anchor;
      insist(core, [&](access& a) {
        const locked guard(a, pool.lock);
        if (!guard) return;
        is_free = is_free || pool.is_free(slab, index);
        if (is_free) return;
        pool.take(a, &new_slot, 1, core.supply.epoch(), rising{}, [](const span_type* each) {
          return each->from_emergency_pool || each->list == pool_type::passed_over;
        });
      });
      if (is_free) continue;
      const auto construct = [&](void* p) { return owner.construct(p, terms, owner.self); };
      void* fresh = new_slot != nullptr ? store.build(new_slot, terms, construct) : nullptr;
      if (fresh == nullptr) return false;
      move_result result = move_result::later;
      store.as_destructor([&] { result = owner.move(store.object_in(old_slot), fresh, owner.self); });
      if (result != move_result::moved) store.deallocate_now(fresh);
      if (result == move_result::moved || result == move_result::not_needed) {
        store.deallocate_now(store.object_in(old_slot));
        any = true;
      }
      if (result == move_result::never) return false;
      if (result == move_result::later) return true;
    }
    return true;
  }

  template <class Work>
  static void with_lock(Core& core, pool_type& pool, Work work) noexcept {
    insist(core, [&](access& a) {
      if (const locked guard(a, pool.lock); guard) work();
    });
  }

  move_callbacks callbacks_{};
  // By pointer, so that a program whose objects never move carries none of the code.
  atomic<bool (*)(Core&, store_type&) noexcept> compact_;
};

}  // namespace detail
}  // namespace kmem
