#pragma once

#include <kmem/policy/sleep.hpp>
#include <kmem/source/objects.hpp>

namespace kmem {

/// Builds and takes down a cache's objects by `T()` and `~T()`. Write another for objects that need arguments, or
/// whose construction can fail, or that can be moved: that takes `move_result move(T* from, T* to)`.
template <class T>
struct default_lifecycle {
  static bool construct(void* memory, const request&) noexcept {
    ::new (detail::at{memory}) T();
    return true;
  }
  static void destruct(T* object) noexcept { object->~T(); }
};

/// The lifecycle of objects that have no constructor. They are plain memory, and a ZeroPolicy says what that holds.
template <ZeroPolicy Zero = uninitialized>
struct unconstructed {
  [[no_unique_address]] Zero zero{};
};

namespace detail {

template <class Lifecycle>
inline constexpr bool is_unconstructed = false;
template <class Zero>
inline constexpr bool is_unconstructed<unconstructed<Zero>> = true;

template <class Lifecycle>
concept KeepsType = Lifecycle::keeps_type;

}  // namespace detail

template <class Cache>
struct pooled_objects;

/// Keeps objects constructed between uses: they come out as they were put back. Making and destroying one may sleep.
template <class T, auto& Heap, class Lifecycle = default_lifecycle<T>>
class object_cache {
  using source = slab_source<Heap>;
  static constexpr bool is_raw = detail::is_unconstructed<Lifecycle>;
  static_assert(!is_raw || __is_trivial(T), "kmem: unconstructed objects must be of a trivial type");

 public:
  using value_type = T;

  /// The name, cut at 31 characters, shows in statistics and messages.
  explicit object_cache(const char* name, Lifecycle lifecycle = {}) noexcept
      : lifecycle_(static_cast<Lifecycle&&>(lifecycle)), store_(core_of(Heap), spec_for(name), "object_cache") {
    if constexpr (requires(T* object) { lifecycle_.move(object, object); }) store_.mover.set({construct, move, this});
  }

  /// Null if the policy gives up, or if construction fails.
  template <SleepPolicy Sleep = may_sleep>
  [[nodiscard]] KMEM_INLINE T* allocate(Sleep sleep = {}, caller from = KMEM_CALLER(source, "allocate")) noexcept {
    static_assert(!detail::NeedsClock<Sleep> || source::has_clock,
                  "kmem: this SleepPolicy needs a clock, and the heap's platform has no now()");
    void* p = store_.take_cached(core_of(Heap));
    if (KMEM_UNLIKELY(p == nullptr)) p = acquire(sleep, from);
    if (p != nullptr) prepare(p);
    return static_cast<T*>(p);
  }

  /// Fills `out` with `count` objects, or with nulls if it returns false.
  template <SleepPolicy Sleep = may_sleep>
  [[nodiscard]] KMEM_INLINE bool allocate_bulk(T** out, size_t count, Sleep sleep = {},
                                               caller from = KMEM_CALLER(source, "allocate_bulk")) noexcept {
    static_assert(!detail::NeedsClock<Sleep> || source::has_clock,
                  "kmem: this SleepPolicy needs a clock, and the heap's platform has no now()");
    void** places = reinterpret_cast<void**>(out);
    const size_t held = store_.take_cached(core_of(Heap), places, count);
    if (KMEM_UNLIKELY(held != count) && !acquire_many(sleep, places, count, held, from)) return false;
    for (size_t i = 0; i != count; ++i) prepare(places[i]);
    return true;
  }

  /// Legal in any context. The destructor runs here only if there is no room to keep the object, and the platform does
  /// not say that the context is atomic.
  KMEM_INLINE void deallocate(T* object, caller from = KMEM_CALLER(source, "deallocate")) noexcept {
    void* p = object;
    wipe(&p, 1, from);
    store_.deallocate(core_of(Heap), p, from);
  }

  /// Frees objects however they were allocated, and passes over nulls.
  KMEM_INLINE void deallocate_bulk(T* const* objects, size_t count,
                                   caller from = KMEM_CALLER(source, "deallocate_bulk")) noexcept {
    void* const* places = reinterpret_cast<void* const*>(objects);
    wipe(places, count, from);
    store_.deallocate_bulk(core_of(Heap), places, count, from);
  }

  /// Destructs the cached objects of every CPU.
  void reap() noexcept { store_.reap(); }

  /// Says that an object which would never move now can. Legal in any context.
  void move_notify(const T* object) noexcept { store_.mover.notify(core_of(Heap), store_, object); }

 private:
  friend struct pooled_objects<object_cache>;

  static constexpr bool is_plain =
      is_raw || (detail::Same<Lifecycle, default_lifecycle<T>> && detail::TriviallyDestructible<T>);

  detail::object_spec spec_for(const char* name) noexcept {
    constexpr bool keeps_type = detail::KeepsType<Lifecycle>;
    return {.name = name,
            .shape = {sizeof(T), alignof(T)},
            .destruct = is_plain ? nullptr : destruct,
            .argument = this,
            .has_constructor = !is_raw,
            .keeps_type = keeps_type,
            .await_readers = keeps_type ? detail::grace_period_of<typename source::platform>() : nullptr};
  }

  KMEM_INLINE void prepare([[maybe_unused]] void* p) noexcept {
    if constexpr (is_raw) lifecycle_.zero.on_allocate({p, sizeof(T)});
  }

  KMEM_INLINE void wipe([[maybe_unused]] void* const* objects, [[maybe_unused]] size_t count,
                        [[maybe_unused]] caller from) noexcept {
    if constexpr (is_raw) detail::wipe_objects<Heap>(store_, lifecycle_.zero, objects, count, from);
  }

  static bool construct([[maybe_unused]] void* memory, [[maybe_unused]] const request& terms,
                        [[maybe_unused]] void* self) noexcept {
    if constexpr (!is_raw) return static_cast<object_cache*>(self)->lifecycle_.construct(memory, terms);
    return true;
  }

  static move_result move(void* from, void* to, void* self) noexcept {
    if constexpr (requires(Lifecycle& l, T* object) { l.move(object, object); }) {
      return static_cast<object_cache*>(self)->lifecycle_.move(static_cast<T*>(from), static_cast<T*>(to));
    }
    return move_result::never;
  }

  static void destruct([[maybe_unused]] void* object, [[maybe_unused]] void* self) noexcept {
    if constexpr (!is_raw) static_cast<object_cache*>(self)->lifecycle_.destruct(static_cast<T*>(object));
  }

  template <class Sleep>
  KMEM_HOT void* acquire(Sleep sleep, caller from) noexcept {
    const auto attempt = [&](request terms) noexcept {
      terms.from = from;
      return block{store_.allocate(terms, [&](void* memory) { return construct(memory, terms, this); }), sizeof(T)};
    };
    return sleep.acquire(attempt).data;
  }

  template <class Sleep>
  KMEM_NOINLINE bool acquire_many(Sleep sleep, void** out, size_t count, size_t held, caller from) noexcept {
    const auto build = [this](void* memory, const request& terms) { return construct(memory, terms, this); };
    return detail::acquire_objects(detail::object_source<Heap, decltype(build)>{store_, build}, sleep, sizeof(T), out,
                                   count, held, from);
  }

  [[no_unique_address]] Lifecycle lifecycle_;
  detail::store_of<Heap> store_;
};

}  // namespace kmem
