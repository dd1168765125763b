#pragma once

#include <kmem/object/object_store.hpp>
#include <kmem/small/core.hpp>

namespace kmem::detail {

/// An object cache of a small heap. An object with a destructor stays constructed until memory is short; any other is
/// freed at once.
template <class P, class Options>
class object_store<small_core<P, Options>> : object_trailer::owner_type, immovable {
  using core_type = small_core<P, Options>;

 public:
  object_store(core_type& core, const object_spec& spec, const char* function) noexcept
      : owner_type{[](owner_type& self, void* p, caller from) noexcept {
          auto& store = static_cast<object_store&>(self);
          store.deallocate(store.core_, p, from);
        }},
        core_(core),
        spec_(spec) {
    spec_.name = copy_name(name_, spec.name);
    require_valid<P>(spec_, function, SIZE_MAX / 2);
    core.reclaimers.add(core, purger_, true);
  }

  ~object_store() {
    core_.reclaimers.remove(core_, purger_);
    purge(true);
    if (live_ != 0) warn<P>("cache '%s' is destroyed with %zu live object%s", name_, live_, live_ == 1 ? "" : "s");
  }

  size_t object_size() const noexcept { return spec_.shape.size; }
  size_t in_use() const noexcept { return core_.read(live_); }
  static void* take_cached(core_type&) noexcept { return nullptr; }
  static size_t take_cached(core_type&, void**, size_t) noexcept { return 0; }

  template <class Construct>
  void* allocate(const request& r, Construct construct, unsigned = no_home, bool = false) noexcept {
    void* p = spec_.cached ? core_.lock.with([&] { return pop(); }) : nullptr;
    if (p == nullptr) {
      auto wanted = core_type::wish::of(spec_.shape);
      ++wanted.grains;
      wanted.is_object = true;
      p = core_.acquire(wanted, object_size(), r);
      if (p == nullptr) return nullptr;
      if (!construct(p)) return core_.deallocate(p, 0, r.from, true), nullptr;
    }
    trailer_of(p) = {this, p};
    core_.lock.with([&] { ++live_; });
    return p;
  }

  void deallocate(core_type&, void* p, caller from) noexcept {
    if (p == nullptr) return;
    validate(p, from);
    const bool keeps =
        spec_.keeps_type || (spec_.destruct != nullptr && (spec_.cached || hooks<P>::in_atomic_context()));
    core_.lock.with([&] {
      --live_;
      if (!keeps) return;
      trailer_of(p).next_free = free_;
      free_ = p;
      ++core_.kept_objects;
    });
    keeps ? core_.lock.signal() : dispose(p);
  }

  void deallocate_bulk(core_type& core, void* const* objects, size_t count, caller from) noexcept {
    for (size_t i = 0; i != count; ++i) deallocate(core, objects[i], from);
  }

  /// Panics unless `p` is a live object of this cache.
  void validate(void* p, caller from) noexcept {
    bool is_object = false;
    const bool fits = core_.size_of(p, from, &is_object) == align_up(object_size(), grain);
    if (!is_object || !fits || trailer_of(p).owner != this || trailer_of(p).next_free != p) {
      die<P>("%s(%p): it is no live object of cache '%s': a wrong cache, or a double free", from.function, p, name_);
    }
  }

  void reap() noexcept { core_.reclaimers.run_one(core_, purger_); }

  /// There are no slabs to empty, so nothing is ever asked to move.
  struct {
    static void set(const move_callbacks&) noexcept {}
    static void notify(core_type&, object_store&, const void*) noexcept {}
  } mover;

 private:
  object_trailer& trailer_of(void* p) const noexcept {
    return *reinterpret_cast<object_trailer*>(static_cast<char*>(p) + align_up(object_size(), grain));
  }

  void* pop() noexcept {
    void* p = free_;
    if (p != nullptr) free_ = trailer_of(p).next_free;
    return p;
  }

  void dispose(void* p) noexcept {
    if (spec_.destruct != nullptr) spec_.destruct(p, spec_.argument);
    core_.deallocate(p, 0, {"deallocate"}, true);
  }

  void purge(bool is_ending) noexcept {
    if (spec_.keeps_type && spec_.await_readers == nullptr && !is_ending) return;
    void* next = core_.lock.with([&] {
      void* all = free_;
      return free_ = nullptr, all;
    });
    if (next != nullptr && spec_.await_readers != nullptr) spec_.await_readers();
    while (void* p = next) {
      next = trailer_of(p).next_free;
      dispose(p);
    }
  }

  core_type& core_;
  object_spec spec_;
  void* free_ = nullptr;
  size_t live_ = 0;
  char name_[32]{};
  reclaimer purger_{[](void* self) { static_cast<object_store*>(self)->purge(false); }, this};
};

}  // namespace kmem::detail
