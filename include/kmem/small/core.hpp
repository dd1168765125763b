// The small heap: first fit over a bitmap. It has no caches and no size classes, since a part-filled slab for each
// class is more than a heap of tens of KiB can spare.
#pragma once

#include <kmem/check/checker.hpp>
#include <kmem/platform/options.hpp>
#include <kmem/small/callbacks.hpp>
#include <kmem/small/grain_map.hpp>

namespace kmem::detail {

/// The last grain of an object.
struct object_trailer {
  struct owner_type {
    void (*free)(owner_type& self, void* object, caller) noexcept;
  };

  owner_type* owner;
  void* next_free;  // the object's own address while it is live
};

template <class P, class Options>
class small_core : immovable {
  using guard = typename monitor<P>::guard;

 public:
  using platform = P;
  using options = Options;
  using checks = checker<P, Options>;

  static_assert(MasksInterrupts<P>, "kmem: a small heap needs a port with disable_interrupts");
  static_assert(!Grows<P>, "kmem: a small heap has only the memory of add_region, and its port must have no grow");
  static_assert(!checks::always_on && !IsHardened<Options> && !Options::check_context && !Options::inject_faults,
                "kmem: a small heap takes no checks but check_flags; it names a bad free by itself");

  monitor<P> lock;
  reclaimer_list<small_core> reclaimers;
  struct {
    small_ban<P> io, file_system;
  } bans;

  // Under the lock. Sizes are in grains.
  size_t held = 0, peak = 0, total = 0, limit = SIZE_MAX, blocks = 0;
  size_t failures = 0, sleeps = 0;
  uint32_t supplies = 0;      // counts whatever may help a sleeper
  uint32_t kept_objects = 0;  // and each object that a cache has kept for its destructor
  bool owes_callbacks = false;

  bool add_region(void* base, size_t bytes, unsigned zone) noexcept {
    if (zone >= hooks<P>::zone_count) die<P>("add_region(%p, %zu): there is no zone %u", base, bytes, zone);
    if (base == nullptr || bytes > UINTPTR_MAX - address_of(base)) return false;
    for (const grain_map* r = first_region(); r != nullptr; r = r->next) {
      if (r->overlaps(base, bytes)) return false;
    }
    grain_map* added = grain_map::create(base, bytes, zone);
    if (added == nullptr)
      return warn<P>("add_region(%p, %zu): the range is too small for any block", base, bytes), false;
    {
      const guard g(lock);
      added->next = regions_;
      regions_ = added;
      total += added->grains();
      ++supplies;
    }
    lock.signal();
    return true;
  }

  template <class T>
  T read(const T& member) noexcept {
    const guard g(lock);
    return member;
  }

  /// Regions never go, so their list needs the lock only for its head.
  grain_map* first_region() noexcept { return read(regions_); }

  grain_map* region_of(const void* p) noexcept {
    grain_map* r = first_region();
    while (r != nullptr && !r->holds(p)) r = r->next;
    return r;
  }

  /// The grains that requests of this kind may hold between them. The caller holds the lock.
  size_t bound(bool emergency) const noexcept {
    const size_t all = lesser(total, limit);
    if constexpr (Options::emergency_divisor != 0) return emergency ? all : all - all / Options::emergency_divisor;
    return all;
  }

  /// What a request must be. `suits(region, address)` has the last word on a place.
  struct wish {
    size_t grains, alignment;
    bool is_object = false;
    const placement* where = nullptr;
    bool (*suits)(const grain_map&, const char*, size_t bytes, const placement&) noexcept = nullptr;

    /// As on any heap, a block is aligned to the power of two that divides its size, up to a page.
    static wish of(layout shape) noexcept {
      return {divide_up(shape.size, grain),
              greater(greater(shape.alignment, grain), lesser(lowest_bit(shape.size), P::page_size))};
    }
  };

  /// The way of a request, from its first attempt to its failure.
  void* acquire(const wish& w, size_t asked, const request& terms) noexcept {
    const uint64_t deadline =
        HasClock<P> && terms.timeout_ms != no_timeout ? hooks<P>::now() + terms.timeout_ms * millisecond : forever;
    const bool may_sleep = terms.may_sleep() && !hooks<P>::in_atomic_context();
    const bool waits = may_sleep && terms.up_to == effort::wait;
    for (bool slept = false;;) {
      if (void* p = first_fit(w, false, false)) return p;
      if (!could_ever_fit(w, terms.emergency)) return fail(asked, terms, "the request can never be met");
      const size_t before = read(held);
      const uint32_t objects_before = read(kept_objects);
      void* p = nullptr;
      const bool passed_over = may_sleep && !reclaim(w, terms, p);
      // Read after the callbacks, whose own frees must not wake this caller, and so before one more attempt.
      const uint32_t seen = read(supplies);
      const bool emergency = terms.emergency || (waits && reclaimers.has_caller(*this));
      if (p == nullptr) p = first_fit(w, emergency, false);
      if (p != nullptr) return p;
      if (hooks<P>::is_past(deadline)) return fail(asked, terms, "out of memory, and the time is up");
      if (may_sleep && (waits || terms.persistent) && read(held) < before) continue;
      if (!waits) return fail(asked, terms, "out of memory");
      if (!Waits<P> || hooks<P>::where() == context::starting)
        return fail(asked, terms, "out of memory, and the platform cannot wait");
      if (!slept) lock.with([&] { ++sleeps; });
      slept = true;
      lock.await(
          [&] {
            return supplies != seen || kept_objects != objects_before || (passed_over && !reclaimers.is_running());
          },
          deadline);
    }
  }

  bool could_ever_fit(const wish& w, bool emergency) noexcept {
    return w.grains <= lock.with([&] { return bound(emergency); }) && first_fit(w, emergency, true) != nullptr;
  }

  /// `grains` is 0 if the caller does not know.
  void deallocate(void* p, size_t grains, caller from, bool object_too = false) noexcept {
    grain_map* r = region_of(p);
    object_trailer::owner_type* owner = nullptr;
    {
      const guard g(lock);
      const size_t count = length_of(r, p, from), index = r->index_of(p);
      const bool is_object = r->is_object(index, count) && !object_too;
      if (grains != 0 && (grains != count || is_object))
        die<P>("%s(%p): wrong size or cache: the block has %zu bytes", from.function, p, count * grain);
      if (is_object) {
        owner = reinterpret_cast<object_trailer*>(r->address(index + count - 1))->owner;
      } else {
        r->give(index, count);
        held -= count;
        --blocks;
        ++supplies;
      }
    }
    owner != nullptr ? owner->free(*owner, p, from) : lock.signal();
  }

  /// In bytes, without an object's trailer.
  size_t size_of(const void* p, caller from, bool* is_object = nullptr) noexcept {
    grain_map* r = region_of(p);
    const guard g(lock);
    const size_t count = length_of(r, p, from);
    const bool has_trailer = r->is_object(r->index_of(p), count);
    if (is_object != nullptr) *is_object = has_trailer;
    return (count - (has_trailer ? 1 : 0)) * grain;
  }

  bool resize(void* p, size_t grains, caller from) noexcept {
    grain_map* r = region_of(p);
    {
      const guard g(lock);
      const size_t count = length_of(r, p, from), index = r->index_of(p);
      if (r->is_object(index, count)) return grains < count;
      if (grains > count && (grains > r->grains() - index || grains - count > saturating_sub(bound(false), held) ||
                             r->find(index + count, index + grains, true) != index + grains)) {
        return false;
      }
      r->give(index, count);
      r->take(index, grains, false);
      charge(grains - count);
      ++supplies;
    }
    lock.signal();
    return true;
  }

  request allowed_by_scopes(request terms) noexcept {
    terms.allow_io = terms.allow_io && !bans.io.binds_caller();
    terms.allow_file_system = terms.allow_file_system && !bans.io.binds_caller() && !bans.file_system.binds_caller();
    return terms;
  }

 private:
  /// With `as_if_empty` it takes nothing. Interrupts get their turn after every few places.
  void* first_fit(const wish& w, bool emergency, bool as_if_empty) noexcept {
    for (grain_map* r = first_region(); r != nullptr; r = r->next) {
      if (w.where == nullptr ? r->zone != 0 : !w.suits(*r, nullptr, 0, *w.where)) continue;
      for (size_t index = 0; w.grains <= r->grains() - index;) {
        const guard g(lock);
        if (!as_if_empty && w.grains > saturating_sub(bound(emergency), held)) return nullptr;
        if (!as_if_empty) index = greater(index, r->lowest_free);
        for (unsigned looks = 8; looks != 0; --looks) {
          index = r->aligned_from(index, w.alignment);
          if (w.grains > r->grains() - index) break;
          const size_t end = index + w.grains, obstacle = as_if_empty ? end : r->find(index, end, true);
          if (obstacle != end) {
            index = r->find(obstacle, lesser<size_t>(r->grains(), obstacle + 8 * size_t{word_bits}), false);
          } else if (w.where != nullptr && !w.suits(*r, r->address(index), w.grains * grain, *w.where)) {
            ++index;
          } else {
            return as_if_empty ? r->address(index) : take(*r, index, w);
          }
        }
      }
    }
    return nullptr;
  }

  void* take(grain_map& r, size_t index, const wish& w) noexcept {
    r.take(index, w.grains, w.is_object);
    charge(w.grains);
    ++blocks;
    return r.address(index);
  }

  void charge(size_t change) noexcept {
    held += change;
    peak = greater(peak, held);
  }

  /// False if another thread was running the callbacks.
  bool reclaim(const wish& w, const request& terms, void*& p) noexcept {
    if constexpr (WakesReaper<P>) {
      lock.with([&] { owes_callbacks = true; });
      P::wake_reaper();
    }
    return reclaimers.run(*this, allowed_by_scopes(terms),
                          WakesReaper<P> ? which_reclaimers::callers_own : which_reclaimers::all, false,
                          [&] { return p = first_fit(w, false, false), p != nullptr; });
  }

  static size_t length_of(grain_map* r, const void* p, caller from) noexcept {
    const size_t count = r != nullptr ? r->length_at(p) : 0;
    if (count == 0) die<P>("%s(%p): no block starts here: a double free, or a wild pointer", from.function, p);
    return count;
  }

  KMEM_COLD void* fail(size_t asked, const request& terms, const char* cause) noexcept {
    const size_t most = lock.with([&] { return ++failures, bound(terms.emergency); });
    if (!terms.may_fail)
      die<P>("%s(%zu): %s: blocks may have %zu bytes of the heap", terms.from.function, asked, cause, most * grain);
    return nullptr;
  }

  grain_map* regions_ = nullptr;
};

}  // namespace kmem::detail
