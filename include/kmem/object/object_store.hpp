#pragma once

#include <kmem/check/checked_blocks.hpp>
#include <kmem/check/hardening.hpp>
#include <kmem/object/moving.hpp>
#include <kmem/object/registry.hpp>
#include <kmem/object/spec.hpp>

namespace kmem::detail {

/// An object cache without types. Slabs hold only raw memory: an object is constructed when it first leaves its slab,
/// and destructed when it goes back. The caches and the queue hold the addresses of slots.
template <class Core>
class object_store : object_entry<typename Core::platform>, immovable {
  using P = typename Core::platform;
  using Options = typename Core::options;
  using checks = typename Core::checks;
  using checked = checked_blocks<Core>;
  using hardened = hardening<Core>;
  using entry = object_entry<P>;
  using wish = block_request<P>;

 public:
  object_store(Core& core, const object_spec& spec, const char* function) noexcept
      : core_(core),
        shape_(spec.shape),
        destruct_(spec.destruct),
        argument_(spec.argument),
        await_readers_(spec.await_readers),
        keeps_type_(spec.keeps_type) {
    copy_name(name_, spec.name);
    require_valid<P>(spec, function, core.pages.longest_run / 4 * P::page_size);
    shape_.alignment = greater(shape_.alignment, alignof(uint64_t));
    const layout slot = checks::on() ? checks::slot_for(shape_) : shape_;
    const size_t size = saturating_align_up(greater(slot.size, quantum), slot.alignment);
    cached_ = spec.cached && !(Options::poison && spec.poisoned && !keeps_type_);
    this->is_queued = destruct_ != nullptr || keeps_type_;
    this->cuts_ahead = !spec.has_constructor && !this->is_queued && !checks::on();
    this->enqueue = &enqueue_for;
    for (unsigned home = 0; home < homes<P>::count; ++home) {
      slab_pool<P>& pool = this->at_home[home].pool;
      pool.configure(size, slot.alignment, this->is_queued ? object_queue<P>::annex_head : 0,
                     static_cast<uint8_t>(Core::slab_type::state_bits(size) + (this->is_queued ? 1 : 0)));
      pool.zone = static_cast<uint16_t>(homes<P>::zone(home));
      pool.owner = this;
      pool.name = name_;
      pool.frees_by_address = spec.frees_by_address;
    }
    core.objects.all.store(&operations);
    core.objects.add(core, *this);
    if (this->is_queued) core.objects.with_destructors.fetch_add(1);
    key_ = group_key::of(this->number);
  }

  /// Warns of the objects that are still live, whose memory is then never reused.
  ~object_store() {
    core_.objects.entries.retire(*this, core_.readers);
    if (await_readers_ != nullptr && has_slabs()) await_readers_();
    is_ending_ = true;
    // The last frees may be in the hands of other CPUs, on their way from the deferred list or the quarantine.
    for (int tries = 0; tries == 0 || (tries < 8 && has_slabs()); ++tries) {
      if (tries != 0) settle_frees(tries > 1);
      flush();
      destruct_queued(SIZE_MAX, true, true);
    }
    const size_t live = has_slabs() ? greater<size_t>(in_use(), 1) : 0;
    if (live != 0) abandon_slabs();
    for (auto& local : this->at_home)
      insist(core_, [&](access& a) { const locked passes_through(a, local.pool.lock); });
    core_.cpus.await_sections();  // the CPU that freed the last slab may still be counting it
    if (this->is_queued) core_.objects.with_destructors.fetch_sub(1);
    core_.objects.remove(core_, *this);
    if (live != 0) warn<P>("cache '%s' is destroyed with %zu live object%s", name_, live, live == 1 ? "" : "s");
  }

  static object_store& of(roster_entry& e) noexcept { return static_cast<object_store&>(static_cast<entry&>(e)); }
  object_stock<P>& stock() noexcept { return *this; }
  size_t object_size() const noexcept { return shape_.size; }

  /// The objects that are out of their slabs: live, cached or queued.
  size_t in_use() const noexcept {
    size_t sum = 0;
    for (const auto& local : this->at_home) sum += local.pool.blocks() - local.pool.free_blocks();
    return sum;
  }

  KMEM_INLINE void* take_cached(Core& core) noexcept {
    return checked::screens ? nullptr : hardened::hand_out(core, core.cpus.take(key_));
  }

  /// The fast path alone, for up to `count` objects. Returns how many it gave.
  KMEM_INLINE size_t take_cached(Core& core, void** out, size_t count) noexcept {
    count = checked::screens ? 0 : core.cpus.take_many(key_, out, count);
    for (size_t i = 0; hardened::on() && i != count; ++i) hardened::hand_out(core, out[i]);
    return count;
  }

  /// `construct(void*)` returns whether it succeeded. If not, the result is null whatever the request says.
  /// With a `zone`, the object comes from that home or, unless it is `strict`, from the others after it.
  template <class Construct>
  void* allocate(const request& r, Construct construct, unsigned zone = no_home, bool strict = false) noexcept {
    if (!checked::admit(core_, shape_.size, r)) return nullptr;
    const unsigned here = homes<P>::here(), home = zone != no_home ? homes<P>::of_zone(zone) : here;
    wish wishes[homes<P>::count];
    for (unsigned i = 0; i < homes<P>::count; ++i) {
      wishes[i] = wish::from(this->at_home[(home + i) % homes<P>::count].pool);
      if (this->is_queued) wishes[i].take_constructed = &take_queued;
    }
    if (void* slot = take_constructed(r, home, home == here, wishes[0])) return hand_out(slot, r, true);
    void* slot = core_.acquire(wishes, strict ? 1 : homes<P>::count, shape_.size, r).data;
    if (slot == nullptr) return nullptr;
    for (const wish& w : wishes) {
      if (w.constructed) return hand_out(slot, r, true);
    }
    return build(slot, r, construct);
  }

  KMEM_INLINE void deallocate(Core& core, void* p, caller from) noexcept {
    hardened::take_back(core, p, this, from);
    if constexpr (!checks::always_on && !homes<P>::several) {
      if (KMEM_LIKELY(core.cpus.give(key_, p))) return;
    } else if constexpr (!checks::always_on) {
      if (KMEM_LIKELY(core.cpus.give(local_key<P::page_size, group_key>{key_, p}, p))) return;
    }
    deallocate_missed(p, from);
  }

  KMEM_INLINE void deallocate_bulk(Core& core, void* const* objects, size_t count, caller from) noexcept {
    const size_t done =
        checks::always_on || IsHardened<Options> || homes<P>::several ? 0 : core.cpus.give_many(key_, objects, count);
    for (size_t i = done; i != count; ++i) {
      if (objects[i] != nullptr) deallocate(core, objects[i], from);
    }
  }

  /// Where the heap can tell, panics unless `p` is a live object of this cache.
  KMEM_INLINE void validate(void* p, caller from) noexcept {
    if (checks::on()) checked::find(core_, {from, p}, this, name_);
    if (hardened::on()) hardened::validate(core_, p, shape_.size, from);
  }

  /// Moves what can move, and destructs the cached objects of every CPU. It leaves other caches alone.
  void reap() noexcept {
    if (!has_slabs()) return;
    // A destructor has nothing run for it, so its reap goes only as far as the queue.
    if (core_.objects.callers.has_caller()) return flush();
    core_.objects.entries.run_one(core_.readers, *this, [&](roster_entry&) {
      if (checks::on()) core_.quarantined.flush(core_, true);
      purge();
      if (mover.is_set()) mover.compact(core_, *this);
    });
  }

  object_mover<Core> mover;

 private:
  friend class object_mover<Core>;
  using registry = object_registry<Core>;

  size_t pad() const noexcept { return checks::on() ? checks::pad_for(shape_.alignment) : 0; }
  void* object_in(void* slot) const noexcept { return static_cast<char*>(slot) + pad(); }
  detail::stock<P> stock_at(unsigned home) noexcept { return detail::stock<P>::of(*this, home); }

  /// Unlike `in_use`, which reads two counts apart, this is never wrongly false while other CPUs finish frees.
  bool has_slabs() const noexcept {
    bool any = false;
    for (const auto& local : this->at_home) any = any || local.pool.pages() != 0;
    return any;
  }

  bool queue_drains() const noexcept { return !keeps_type_ || await_readers_ != nullptr; }

  size_t waiting() const noexcept {
    size_t sum = 0;
    for (const auto& local : this->at_home) sum += local.queue.count();
    return sum;
  }

  void* hand_out(void* start, const request& r, bool constructed) noexcept {
    if (!checks::on()) return hardened::hand_out(core_, start);
    const slot s{static_cast<char*>(start), this->at_home[0].pool.block_size, name_};
    return checks::hand_out(s, shape_, r.from, core_.epoch.template load<relaxed>(), constructed);
  }

  template <class Construct>
  void* build(void* slot, const request& r, Construct construct) noexcept {
    void* p = hand_out(slot, r, false);
    if (construct(p)) return p;
    if (checks::on()) {
      retire(checked::find(core_, {r.from, p}, this, name_), {r.from, p});
    } else {
      hardened::take_back(core_, p, this, r.from);
      core_.deallocate_uncached(section(core_).rights(), slot);
    }
    return nullptr;
  }

  /// Without a clock, a waiter would never come back for objects that were cached after its drain, and they may own
  /// memory of any zone.
  bool may_cache(section<Core>& s, const detail::stock<P>& k, bool is_own_home) const noexcept {
    if constexpr (Waits<P> && !HasClock<P> && hooks<P>::zone_count > 1) {
      if (this->is_queued && !core_.waiters.is_empty()) return false;
    }
    if (!cached_ || !s.may_cache(k.home)) return false;
    if (KMEM_LIKELY(!k.is_healing())) return true;
    core_.caches.shed(s, s.cache(k.home, is_own_home), k);
    return false;
  }

  void* take_constructed(const request& r, unsigned home, bool is_own_home, wish& w) noexcept {
    section s(core_, &r);
    const auto k = stock_at(home);
    if (!may_cache(s, k, is_own_home)) return nullptr;
    return core_.caches.allocate(s, s.cache(home, is_own_home), k, this->cuts_ahead ? &w : nullptr);
  }

  static void* take_queued(access& a, wish& w) noexcept {
    auto& self = *static_cast<object_store*>(w.pool->owner);
    void* slot = nullptr;
    // An uncached object is destructed between uses. One in a slab that is fenced off, or being drained, must get
    // there.
    auto& supply = self.core_.supply;
    const bool may_reuse =
        self.keeps_type_ || (self.cached_ && !w.pool->is_healing() && supply.emergency_pool_is_whole(w.pages.zone));
    const auto accepts = [&](span<P::page_size>* slab) {
      if (self.queue_drains() && supply.shuns(slab, w.pages)) return false;
      slab->stamp.template store<relaxed>(supply.epoch());
      return true;
    };
    w.constructed = may_reuse && self.dequeue(a, homes<P>::of_zone(w.pages.zone), &slot, 1, accepts) != 0;
    return slot;
  }

  KMEM_HOT void deallocate_missed(void* p, caller from) noexcept {
    if (p == nullptr && !checks::always_on) return;
    bool may_destruct = !keeps_type_ && !hooks<P>::in_atomic_context();
    if (checks::on()) {
      const auto found = checked::find(core_, {from, p}, this, name_);
      if (!cached_ && (!this->is_queued || may_destruct)) {
        if (!this->is_queued || as_destructor([&] { destruct_(p, argument_); })) return retire(found, {from, p});
      }
      checks::take_back(found.where, found.version, {from, p}, true, keeps_type_);
      p = found.where.start;
    }
    const unsigned here = homes<P>::here();
    {
      section s(core_, &core_.terms_of_a_free);
      const auto k = stock_at(home_of(p));
      const bool is_open = may_cache(s, k, k.home == here);
      if (is_open && core_.caches.keep(s, s.cache(k.home, k.home == here), k, p)) return;
      // The destructor runs here only if the cache has no room. Where it is merely shut, the reason will soon pass.
      may_destruct = may_destruct && (!cached_ || k.is_healing() || (is_open && s.own_cpu() != nullptr)) &&
                     !s.balked() && !s.interrupted_the_heap();
      if (!this->is_queued || !may_destruct) return give_up(s, k, p);
      find_object(s, k.home, p);
    }
    dispose_or_queue(p);
    if (!cached_ && !keeps_type_) destruct_queued(4, false, false);
  }

  /// A free that passes by the caches, from a caller that may run a destructor.
  void deallocate_now(void* p) noexcept {
    hardened::take_back(core_, p, this, {"move"});
    if (checks::on()) {
      const auto found = checked::find(core_, {{"move"}, p}, this, name_);
      checks::take_back(found.where, found.version, {{"move"}, p}, true, keeps_type_);
      p = found.where.start;
    }
    dispose_or_queue(p);
  }

  void dispose_or_queue(void* slot) noexcept {
    if (!keeps_type_ && dispose(&slot, 1)) return;
    section s(core_);
    give_up(s, stock_at(home_of(slot)), slot);
  }

  void give_up(access& a, const detail::stock<P>& k, void* slot) noexcept {
    core_.caches.release(a, k, &slot, 1);
    core_.reclaimers.count(1);
    if (destruct_ != nullptr) a.note(due::run_destructors);
  }

  /// The caller has an access.
  unsigned home_of(void* slot) const noexcept {
    const auto* home = homes<P>::several ? core_.pages.map.find(slot) : nullptr;
    return home != nullptr && homes<P>::of_zone(home->zone) != no_home ? homes<P>::of_zone(home->zone) : 0;
  }

  void retire(const typename checked::found& found, const call& c) noexcept {
    checks::take_back(found.where, found.version, c, false);
    checked::retire(core_, found);
  }

  struct position {
    span<P::page_size>* slab;
    char* start;
    size_t index;
  };

  /// Panics unless the slot is this cache's, and neither in its slab nor queued. A destructor must not see anything
  /// else.
  position find_object(access& a, unsigned home, const void* slot) noexcept {
    slab_pool<P>& pool = this->at_home[home].pool;
    const auto [slab, is_slab, start] = core_.pages.find(slot);
    const size_t offset = address_of(slot) - address_of(start), index = pool.index_near(offset);
    bool is_good = is_slab && core_.slabs.pool_of(slab) == &pool && index * pool.block_size == offset &&
                   index < pool.blocks_of(slab);
    if (is_good && a.unhindered()) {
      const locked guard(a, pool.lock);
      is_good = !guard || !pool.is_free(slab, index);
    }
    if (is_good) is_good = !object_queue<P>::has(pool, slab, start, index);
    if (!is_good)
      die<P>("free of %p: it is no live object of cache '%s': a wrong cache, a double free, or a wild pointer", slot,
             name_);
    return {slab, start, index};
  }

  static void enqueue_for(access& a, object_stock<P>& stock, unsigned home, void* const* slots, size_t count) noexcept {
    auto& self = static_cast<object_store&>(stock);
    auto& [pool, shared, queue] = self.at_home[home];
    Core& core = self.core_;  // the cache may go as soon as its last object is in the queue
    if (self.queue_drains()) core.caches.budget.count_queued(count * pool.block_size);
    for (void* const* p = slots; p != slots + count; ++p) {
      const auto [slab, start, index] = self.find_object(a, home, *p);
      if (!queue.add(pool, slab, start, index))
        die<P>("free of %p: double free of an object of cache '%s'", *p, self.name_);
    }
    a.note(due::wake_waiters);
  }

  size_t dequeue(access& a, unsigned home, void** out, size_t wanted, auto accepts) noexcept {
    auto& [pool, shared, queue] = this->at_home[home];
    const size_t count = queue.take(a, pool, out, wanted, [&](const void* p) { return slab_holding(p); }, accepts);
    if (count != 0 && queue_drains()) core_.caches.budget.count_queued(0 - count * pool.block_size);
    return count;
  }

  /// For an annex, which is on a slab's last page if it is on any. A huge slab has only its first page marked.
  span<P::page_size>* slab_holding(const void* annex) noexcept {
    const slab_pool<P>& pool = this->at_home[0].pool;
    if (!pool.is_huge() || core_.pages.map.find(annex) == nullptr) return core_.pages.find(annex).head;
    return core_.pages.find(static_cast<const char*>(annex) - (pool.shortest - 1) * P::page_size).head;
  }

  /// The one way into a destructor. It lets a request from there know that it must run no other. False if the caller
  /// cannot be recorded just now.
  template <class Work>
  bool as_destructor(Work work) noexcept {
    if (core_.objects.callers.has_caller()) return work(), true;
    const typename thread_set<P, activity::destructor>::member inside(core_.objects.callers);
    if (inside) work();
    return static_cast<bool>(inside);
  }

  /// Destructs parked objects, and frees their slots.
  bool dispose(void* const* slots, size_t count) noexcept {
    return as_destructor([&] {
      for (void* const* slot = slots; slot != slots + count; ++slot) {
        void* p = object_in(*slot);
        checks::with_contents(p, shape_.size, [&] {
          if (destruct_ != nullptr) destruct_(p, argument_);
        });
        core_.deallocate_uncached(section(core_).rights(), *slot);
      }
    });
  }

  /// Up to about `most` of those that are in the queue now, until the deadline. Returns whether there were any.
  /// A caller that `may_wait` does not give up at a lock, and one that `must` not at a full table of callers either.
  bool destruct_queued(size_t most, bool may_wait, bool must, uint64_t deadline = forever) noexcept {
    bool any = false;
    for (unsigned home = 0; home < homes<P>::count && (queue_drains() || is_ending_); ++home) {
      for (size_t left = lesser(most, this->at_home[home].queue.count()); left != 0 && !hooks<P>::is_past(deadline);) {
        // One at a time, where a destructor might sleep for the memory of the others.
        void* slots[Core::slab_type::most_frees];
        const size_t wanted = keeps_type_ ? lesser(left, Core::slab_type::most_frees) : 1;
        size_t count = 0;
        for (size_t before = SIZE_MAX; count != before && count != wanted;) {
          before = count;
          insist_if(may_wait, core_, [&](access& a) {
            count += dequeue(a, home, slots + count, wanted - count, [](const void*) { return true; });
          });
        }
        if (count == 0) break;
        if (await_readers_ != nullptr && !is_ending_) await_readers_();
        for (unsigned turn = 0; !dispose(slots, count); hooks<P>::back_off(turn++)) {
          if (!must) return enqueue_for(section(core_).rights(), *this, home, slots, count), any;
        }
        left -= count;
        any = true;
      }
    }
    return any;
  }

  /// Empties this cache's bins and depots. It interrupts the other CPUs only if one of them has a bin.
  void flush() noexcept {
    const auto empty_bin = [&](access& a, cpu_state& cpu) {
      cpu_cache* cache = cpu.cache.load<relaxed>();
      if (cache == nullptr || key_.in(*cache).capacity() == 0) return false;
      return core_.caches.narrow(a, *cache, stock_at(cache->home), key_.in(*cache), 0);
    };
    if (this->bins.load() != 0) step_through_own_cache(core_, empty_bin);
    if (this->bins.load() != 0) step_through_caches(core_, forever, [](cpu_state&) { return true; }, empty_bin);
    for (unsigned home = 0; home < homes<P>::count; ++home)
      sweep_depot(core_, stock_at(home), sweep_depth::empty, true);
  }

  void purge() noexcept {
    flush();
    destruct_queued(SIZE_MAX, true, true);
  }

  void settle_frees(bool even_on_fast_paths) noexcept {
    if (even_on_fast_paths) core_.cpus.fence(true);
    core_.cpus.await_sections();
    core_.quarantined.flush(core_, true);
    core_.collect_all_deferred();
  }

  void abandon_slabs() noexcept {
    for_each_span(core_, [&](const sighting<P>& each) {
      if (each.pool != nullptr && each.pool->owner == this) core_.slabs.abandon(each.head, each.pages);
    });
  }

  // What the heap asks of all object caches.

  static void sweep_all_depots(Core& core, sweep_depth depth, bool may_wait) noexcept {
    const typename walkers<P>::walk walk(core.readers);
    for (roster_entry* e = core.objects.entries.front(); e != nullptr; e = e->next.load()) {
      for (unsigned home = 0; home < homes<P>::count && !e->leaving.load(); ++home) {
        sweep_depot(core, of(*e).stock_at(home), depth, may_wait);
      }
    }
  }

  static bool run_all_destructors(Core& core, if_running choice, uint64_t deadline) noexcept {
    bool any = false;
    core.objects.entries.for_each(
        core.readers, choice, [](roster_entry& e) { return of(e).queue_drains() && of(e).waiting() != 0; },
        [&](roster_entry& e) {
          any = of(e).destruct_queued(SIZE_MAX, true, choice == if_running::wait, deadline) || any;
        });
    if (any) core.notify_waiters();  // one may have passed over a cache that has more by now
    return any;
  }

  /// Returns whether any object moved.
  static bool heal_all(Core& core) noexcept {
    if (core.objects.callers.has_caller()) return false;
    // A waiter may have passed over a cache that is being healed, and left its destructors to this thread.
    const auto has_work = [](roster_entry& e) {
      bool found = e.again.load();
      for (const auto& local : of(e).at_home) found = found || local.pool.is_sparse(8, 0);
      return found;
    };
    bool any = false;
    core.objects.entries.for_each(core.readers, if_running::pass, has_work, [&](roster_entry& e) {
      of(e).destruct_queued(SIZE_MAX, true, false);
      for (auto& local : of(e).at_home) heal_if_sparse(core, local.pool);
      if (of(e).mover.is_set()) any = of(e).mover.compact(core, of(e)) || any;
    });
    return any;
  }

  static void free_by_address(Core& core, void* owner, void* p, caller from) noexcept {
    static_cast<object_store*>(owner)->deallocate(core, p, from);
  }

  static constexpr
      typename registry::operations operations{sweep_all_depots, run_all_destructors, heal_all, free_by_address};

  group_key key_{};
  Core& core_;
  layout shape_;
  void (*destruct_)(void*, void*);
  void* argument_;
  void (*await_readers_)();
  bool keeps_type_;
  bool is_ending_ = false;
  bool cached_;
  char name_[32]{};
};

}  // namespace kmem::detail
