#pragma once

#include <kmem/cache/object_stock.hpp>
#include <kmem/heap/checked_blocks.hpp>

namespace kmem::detail {

struct object_spec {
  const char* name = "";  // cut at 31 characters
  layout shape{};
  void (*destruct)(void* object, void* argument) = nullptr;
  void* argument = nullptr;
  bool cached = true;    // freed objects wait in magazines, constructed
  bool poisoned = true;  // on a heap that poisons, they are destructed and poisoned in place of that
};

/// An object cache without types. Slabs hold only raw memory: an object is constructed when it first leaves its slab,
/// and destructed when it goes back.
template <class Core>
class object_store : immovable {
  using P = typename Core::platform;
  using Options = typename Core::options;
  using checks = typename Core::checks;
  using checked = checked_blocks<Core>;

 public:
  object_store(Core& core, const object_spec& spec, const char* function) noexcept
      : core_(core), shape_(spec.shape), destruct_(spec.destruct), argument_(spec.argument) {
    for (size_t i = 0; spec.name != nullptr && i < sizeof name_ - 1 && spec.name[i] != '\0'; ++i)
      name_[i] = spec.name[i];
    if (!is_power_of_two(shape_.alignment)) {
      die<P>("%s('%s'): alignment %zu is no power of two", function, name_, shape_.alignment);
    }
    shape_.alignment = greater(shape_.alignment, alignof(uint64_t));
    const layout slot = checks::on() ? checks::slot_for(shape_) : shape_;
    const size_t size = saturating_align_up(greater(slot.size, quantum), slot.alignment);
    if (shape_.size == 0 || size / P::page_size >= core.slabs.pages.longest_run) {
      die<P>("%s('%s'): no object can have size %zu", function, name_, shape_.size);
    }
    pool_.configure(size, slot.alignment, 0);
    pool_.name = name_;
    stock_.size = size;
    cached_ = spec.cached && !(Options::poison && spec.poisoned);
    expect_callbacks(core);
    core.object_caches.add_numbered(purger_, [](reclaimer& r) -> size_t& { return of(r).stock_.id; });
  }

  /// Warns of the objects that are still live, whose memory is then never reused.
  ~object_store() {
    core_.object_caches.disable(purger_);
    {
      const stop_scope stop(core_.cpus);
      purge();
      // The last frees may be in the hands of other CPUs, on their way from the deferred list or the quarantine.
      for (int tries = 0; tries == 0 || (tries < 8 && in_use() != 0); ++tries) {
        drain(core_);
        core_.cpus.quiesce();
      }
    }
    const size_t live = in_use();
    {
      const scoped no_walk(core_.drain_mutex);
      if (live != 0) core_.slabs.abandon(section(core_).rights(), pool_);
      core_.cpus.quiesce();  // the CPU that freed the last slab may still be counting it
    }
    core_.object_caches.remove(purger_);
    if (live != 0) warn<P>("cache '%s' is destroyed with %zu live object%s", name_, live, live == 1 ? "" : "s");
  }

  static object_store& of(const reclaimer& purger) noexcept { return *static_cast<object_store*>(purger.argument()); }

  const slab_pool<P>& pool() const noexcept { return pool_; }
  const object_stock<P, typename Core::cache_type>& stock() const noexcept { return stock_; }
  size_t object_size() const noexcept { return shape_.size; }

  KMEM_INLINE void* take_cached(Core& core) noexcept {
    return checked::screens ? nullptr : core.cpus.take(object_key{stock_.id});
  }

  /// `construct(void*)` returns whether it succeeded. If not, the result is null whatever the request says.
  template <class Construct>
  void* allocate(const request& r, Construct construct) noexcept {
    if (!checked::admit(core_, shape_.size, r)) return nullptr;
    if (void* p = take_constructed()) return checks::on() ? hand_out(p, r, true) : p;
    auto order = core_.slabs.order_from(pool_);
    char* raw = static_cast<char*>(slow_path(core_, &order, 1, shape_.size, r).run().data);
    if (raw == nullptr) return nullptr;
    void* p = checks::on() ? hand_out(raw + pad(), r, false) : raw;
    if (construct(p)) return p;
    if (checks::on()) {
      retire(checked::find(core_, {r.from, p}, &pool_), {r.from, p});
    } else {
      release(p);
    }
    return nullptr;
  }

  KMEM_INLINE void deallocate(Core& core, void* p, caller from) noexcept {
    if (!checks::always_on && KMEM_LIKELY(core.cpus.give(object_key{stock_.id}, p))) return;
    deallocate_missed(p, from);
  }

  /// Destructs the objects that are cached. The caller holds a stop.
  void purge() noexcept {
    core_.cpus.for_each([&](cpu_state& cpu) {
      const bin taken = [&] {
        const scoped guard(core_.drain_mutex);
        return stock_.detach(cpu);
      }();
      if (taken.floor != nullptr) dispose(taken.floor, taken.count(), taken.floor);
    });
    while (stock_.shared.magazines() != 0) {
      if (magazine* m = stock_.shared.detach(section(core_).rights())) dispose(m->blocks, m->count, m);
    }
  }

 private:
  size_t pad() const noexcept { return checks::on() ? checks::pad_for(shape_.alignment) : 0; }
  size_t in_use() const noexcept { return pool_.blocks() - pool_.free_blocks(); }

  void* hand_out(void* p, const request& r, bool constructed) noexcept {
    const slot s{static_cast<char*>(p) - pad(), pool_.block_size, name_};
    return checks::hand_out(s, shape_, r.from, core_.epoch.template load<relaxed>(), constructed);
  }

  void* take_constructed() noexcept {
    if (!cached_) return nullptr;
    section s(core_);
    return stock_.take(s, core_.caches, s.may_cache() ? s.cache() : nullptr);
  }

  bool keep_constructed(void* p) noexcept {
    if (!cached_) return false;
    section s(core_);
    return s.may_cache() && stock_.give(s, core_.caches, s.cache(), p);
  }

  KMEM_NOINLINE void deallocate_missed(void* p, caller from) noexcept {
    if (p == nullptr && !checks::always_on) return;
    if (checks::on()) {
      const auto found = checked::find(core_, {from, p}, &pool_);
      if (!cached_) {
        destruct(p);
        return retire(found, {from, p});
      }
      checks::take_back(found.where, found.version, {from, p}, true);
    }
    if (!keep_constructed(p)) dispose(&p, 1, nullptr);
  }

  void retire(const typename checked::found& found, const call& c) noexcept {
    checks::take_back(found.where, found.version, c, false);
    checked::retire(core_, found.where);
  }

  void destruct(void* p) const noexcept {
    if (destruct_ != nullptr) destruct_(p, argument_);
  }

  /// Destructs and frees parked objects, and then frees the array that held them.
  void dispose(void* const* objects, size_t count, void* array) noexcept {
    for (void* const* p = objects; p != objects + count; ++p) {
      checks::with_contents(*p, shape_.size, [&] { destruct(*p); });
      release(*p);
    }
    if (array != nullptr) core_.caches.store.free(section(core_).rights(), array);
  }

  void release(void* p) noexcept { detail::deallocate_missed(core_, static_cast<char*>(p) - pad(), no_class); }

  object_stock<P, typename Core::cache_type> stock_;
  slab_pool<P> pool_;
  Core& core_;
  layout shape_;
  void (*destruct_)(void*, void*);
  void* argument_;
  bool cached_;
  char name_[32]{};
  reclaimer purger_{[](void* self) { static_cast<object_store*>(self)->purge(); }, this};
};

/// Runs one cache's reclaimer, if it has one, and destructs what the cache holds.
template <class Core>
void reap_objects(Core& core, object_store<Core>& store, const reclaimer* own) noexcept {
  const stop_scope stop(core.cpus);
  run_callbacks(core, core.reclaimers, true, [&](const reclaimer& r) { return &r == own; });
  store.purge();
  drain(core);
}

}  // namespace kmem::detail
