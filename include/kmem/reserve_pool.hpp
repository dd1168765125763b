// A pool whose users make progress on a full heap. See docs/typed.md.
#pragma once

#include <kmem/allocator.hpp>
#include <kmem/object_cache.hpp>
#include <kmem/source/reserve.hpp>

namespace kmem {

/// Where a pool's elements come from. `allocate` gives a pointer, or null: its request may always fail, and never
/// waits. It may also have `on_keep(p)` and `on_reuse(p)`, for an element that enters and leaves the reserve.
template <class S>
concept PoolSupplier = requires(S& supplier, const request& terms) {
  { supplier.deallocate(supplier.allocate(terms)) } noexcept;
};

namespace detail {

template <class Supplier>
auto element_of(Supplier* supplier) -> decltype(supplier->allocate(request{}));

/// The SleepPolicy that asks once, on terms that are settled.
struct on_terms {
  const request& terms;
  block acquire(auto attempt) const noexcept { return attempt(terms); }
};

}  // namespace detail

/// Supplies blocks of one size. The pool's caller says how to sleep, so the allocator's own SleepPolicy is not used.
template <class Allocator>
struct pooled_blocks {
  size_t size;
  [[no_unique_address]] Allocator from{};

  void* allocate(const request& terms) noexcept {
    const layout shape = from.layout_for(size);
    const block b = detail::source_hooks<typename Allocator::source_type>::obtain(from.source, shape, terms);
    if (b) from.zero.on_allocate({b.data, shape.size, b.known_zero});
    return b.data;
  }
  void deallocate(void* p) noexcept { from.deallocate(p, size); }
  void on_keep(void* p) noexcept { from.zero.on_deallocate({p, from.layout_for(size).size}); }
  void on_reuse(void* p) noexcept { from.zero.on_allocate({p, from.layout_for(size).size}); }
};

/// Supplies the objects of an `object_cache`, which must outlive the pool.
template <class Cache>
struct pooled_objects {
  using object = typename Cache::value_type;
  Cache* cache;

  object* allocate(const request& terms) noexcept { return cache->allocate(detail::on_terms{terms}, terms.from); }
  void deallocate(object* p) noexcept { cache->deallocate(p); }
  void on_keep(void* p) noexcept { cache->wipe(&p, 1, {"deallocate"}); }
  void on_reuse(void* p) noexcept { cache->prepare(p); }
};

/// Keeps a reserve of elements for when the supplier has none. So as long as each user frees its element without
/// needing another, a request that may sleep always ends. `Heap` gives the platform, and a pointer's room for each.
template <auto& Heap, PoolSupplier Supplier>
class reserve_pool : detail::immovable {
  using source = slab_source<Heap>;
  using P = typename source::platform;

 public:
  using pointer = decltype(detail::element_of(static_cast<Supplier*>(nullptr)));

  /// The reserve is empty until `resize`.
  constexpr explicit reserve_pool(Supplier supplier = {}) noexcept : supplier_(static_cast<Supplier&&>(supplier)) {}

  /// Elements that are still out go back to the supplier directly.
  ~reserve_pool() {
    while (void* p = reserve_.take()) release(p);
  }

  /// Sets the size of the reserve, and fills it. If memory runs out first, the size stays as it was and the result is
  /// false. Others may allocate and free meanwhile. It may sleep unless `terms` forbid that.
  [[nodiscard]] bool resize(size_t count, const request& terms = {.from = {"resize"}}) noexcept {
    return resize_from(supplier_, count, terms);
  }

  /// The same, with a stand-in for the pool's supplier, whose elements that one can free.
  [[nodiscard]] bool resize_from(Supplier& supplier, size_t count, request terms) noexcept {
    terms = detail::tentative(terms, effort::reclaim);
    const detail::scoped one_at_a_time(resizing_);
    const size_t before = size();
    if (!reserve_.make_shelves_for(count, terms)) return false;
    set_size(count);
    // Elements that are out will fill their own places.
    for (size_t added = before; added < count && reserve_.has_room(); ++added) {
      pointer p = supplier.allocate(terms);
      if (p == nullptr) return set_size(before), false;
      deallocate(p);
    }
    return true;
  }

  /// Tries the supplier, then the reserve, and only then reclaims or waits. Null if the policy gives up.
  template <SleepPolicy Sleep = may_sleep>
  [[nodiscard]] KMEM_INLINE pointer allocate(Sleep sleep = {}, caller from = KMEM_CALLER(source, "allocate")) noexcept {
    return allocate_from(supplier_, sleep, from);
  }

  /// The same, with a stand-in as for `resize_from`.
  template <SleepPolicy Sleep>
  [[nodiscard]] pointer allocate_from(Supplier& supplier, Sleep sleep, caller from) noexcept {
    static_assert(!detail::NeedsClock<Sleep> || source::has_clock,
                  "kmem: this SleepPolicy needs a clock, and the heap's platform has no now()");
    const auto attempt = [&](request terms) noexcept {
      terms.from = from;
      return block{acquire(supplier, terms)};
    };
    return static_cast<pointer>(sleep.acquire(attempt).data);
  }

  /// From the reserve alone, or null. Legal in any context.
  [[nodiscard]] pointer take_reserved() noexcept {
    const auto p = static_cast<pointer>(reserve_.take());
    if constexpr (requires { supplier_.on_reuse(p); }) {
      if (p != nullptr) supplier_.on_reuse(p);
    }
    return p;
  }

  /// Refills the reserve before it gives anything back. Legal wherever the supplier's own is. Null is ignored.
  void deallocate(pointer p, caller from = {"deallocate"}) noexcept {
    if (p == nullptr) return;
    if (detail::heap_type<Heap>::is_checked && reserve_.holds(p)) {
      detail::die<P>("%s(%p): double free: the element is in the pool's reserve", from.function, static_cast<void*>(p));
    }
    if (!reserve_.claim_place()) {
      supplier_.deallocate(p);
      if (size() == 0) returned_.signal();  // a waiter has only the supplier to hope for
      return;
    }
    if constexpr (requires { supplier_.on_keep(p); }) supplier_.on_keep(p);
    reserve_.put(p);
    returned_.signal();
  }

  /// What the reserve holds when it is full, and what it holds now.
  size_t size() const noexcept { return reserve_.size(); }
  size_t available() const noexcept { return reserve_.count(); }

 private:
  // Memory that is freed elsewhere wakes nobody here, so a waiter with a clock asks the supplier again this often.
  static constexpr uint32_t retry_ms = 100;

  void release(void* p) noexcept { supplier_.deallocate(static_cast<pointer>(p)); }

  void set_size(size_t count) noexcept {
    reserve_.set_size(count);
    while (void* p = reserve_.is_overfull() ? reserve_.take() : nullptr) release(p);
  }

  KMEM_NOINLINE pointer acquire(Supplier& supplier, const request& terms) noexcept {
    // Size 0 makes the check of the context, and counts as no request.
    detail::checked_blocks<detail::core_type_of<Heap>>::admit(core_of(Heap), 0, terms);
    request first = detail::tentative(terms, effort::flush);
    first.emergency = false;  // the pool has a reserve of its own
    if (pointer p = supplier.allocate(first)) return p;
    if (pointer p = take_reserved()) return p;
    if (pointer p = terms.may_sleep() ? persist(supplier, terms) : nullptr) return p;
    if (terms.may_fail) return nullptr;
    detail::die<P>("%s: the pool's reserve of %zu is in use, and the request cannot wait", terms.from.function, size());
  }

  KMEM_COLD pointer persist(Supplier& supplier, const request& terms) noexcept {
    request again = detail::tentative(terms, effort::reclaim);
    again.emergency = false;
    for (const detail::time_limit<P> whole(terms.timeout_ms);;) {
      const uint32_t seen = returned_.read();
      if (pointer p = supplier.allocate(again)) return p;
      if (pointer p = take_reserved()) return p;
      if (!detail::can_wait_for<P>(terms) || whole.expired()) return nullptr;
      returned_.wait(seen, whole.sooner(detail::time_limit<P>(retry_ms)).left());
      if (pointer p = take_reserved()) return p;
    }
  }

  [[no_unique_address]] Supplier supplier_;
  detail::element_reserve<Heap> reserve_;
  detail::event<P> returned_;
  detail::mutex<P> resizing_;
};

}  // namespace kmem
