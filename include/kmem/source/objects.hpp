// What the typed and the C object caches share beyond their store: a ZeroPolicy, bulk requests and the grace period.
#pragma once

#include <kmem/object/object_store.hpp>
#include <kmem/policy/zero.hpp>
#include <kmem/source/bulk.hpp>
#include <kmem/source/slab.hpp>

namespace kmem::detail {

template <auto& Heap>
using core_type_of = typename plain_of<decltype(core_of(Heap))>::type;

template <auto& Heap>
using store_of = object_store<core_type_of<Heap>>;

template <class Zero>
concept WritesFreed = !Same<const Zero, const uninitialized> && !Same<const Zero, const zeroed>;

/// The optional hook `await_readers` of `Owner`, or null.
template <class Owner>
constexpr auto grace_period_of() noexcept -> void (*)() {
  if constexpr (requires { Owner::await_readers(); }) {
    return [] { Owner::await_readers(); };
  } else {
    static_assert(!requires { &Owner::await_readers; }, "kmem: await_readers must be static, and take no argument");
    return nullptr;
  }
}

/// Applies a ZeroPolicy to objects that are about to be freed, and passes over nulls.
template <auto& Heap, class Zero>
KMEM_INLINE void wipe_objects([[maybe_unused]] store_of<Heap>& store, [[maybe_unused]] Zero& zero,
                              [[maybe_unused]] void* const* objects, [[maybe_unused]] size_t count,
                              [[maybe_unused]] caller from) noexcept {
  if constexpr (WritesFreed<Zero>) {
    for (void* const* p = objects; p != objects + count; ++p) {
      if (*p == nullptr) continue;
      store.validate(*p, from);  // before the policy writes through a bad pointer
      zero.on_deallocate({*p, store.object_size()});
    }
  }
}

/// A store, as a bulk request sees it. `construct(void*, const request&)` returns whether it succeeded.
template <auto& Heap, class Construct>
struct object_source {
  using platform = typename heap_type<Heap>::platform;

  store_of<Heap>& store;
  Construct construct;

  size_t take_cached(layout, void** out, size_t count) noexcept { return store.take_cached(core_of(Heap), out, count); }

  block allocate(layout shape, const request& terms) noexcept {
    return {store.allocate(terms, [&](void* memory) { return construct(memory, terms); }), shape.size};
  }

  void deallocate(void* const* objects, size_t count, layout, caller from) noexcept {
    store.deallocate_bulk(core_of(Heap), objects, count, from);
  }

  static bool could_ever_allocate(layout shape, size_t count) noexcept {
    return slab_source<Heap>::could_ever_allocate(shape, count);
  }
};

template <auto& Heap, class Construct>
inline constexpr bool panics_by_itself<object_source<Heap, Construct>> = true;

/// Fills the rest of `out`, whose first `held` places are filled; or frees those, and leaves it full of nulls.
template <class Source, class Sleep>
bool acquire_objects(Source source, Sleep sleep, size_t size, void** out, size_t count, size_t held,
                     caller from) noexcept {
  bulk_request<Source, Source> all(source, {size}, out, count, held, from);
  const auto attempt = [&](const request& terms) noexcept {
    return all.attempt(terms) ? block{out[0], size} : block{};
  };
  return sleep.acquire(attempt) || all.give_back();
}

}  // namespace kmem::detail
