#pragma once

#include <kmem/object/object_store.hpp>
#include <kmem/policy/sleep.hpp>
#include <kmem/source/slab.hpp>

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

/// Keeps objects constructed between uses: they come out as they were put back. Making and destroying one may sleep.
template <class T, auto& Heap, class Lifecycle = default_lifecycle<T>>
class object_cache {
  using source = slab_source<Heap>;
  using core_type = typename detail::plain_of<decltype(core_of(Heap))>::type;

 public:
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
    return static_cast<T*>(KMEM_LIKELY(p != nullptr) ? p : acquire(sleep, from));
  }

  /// Legal in any context. The destructor runs here only if there is no room to keep the object, and the platform does
  /// not say that the context is atomic.
  KMEM_INLINE void deallocate(T* object, caller from = KMEM_CALLER(source, "deallocate")) noexcept {
    store_.deallocate(core_of(Heap), object, from);
  }

  /// Destructs the cached objects of every CPU.
  void reap() noexcept { store_.reap(); }

  /// Says that an object which would never move now can. Legal in any context.
  void move_notify(const T* object) noexcept { store_.mover.notify(core_of(Heap), store_, object); }

 private:
  static constexpr bool is_plain = detail::Same<Lifecycle, default_lifecycle<T>> && detail::TriviallyDestructible<T>;

  detail::object_spec spec_for(const char* name) noexcept {
    return {
        .name = name, .shape = {sizeof(T), alignof(T)}, .destruct = is_plain ? nullptr : destruct, .argument = this};
  }

  static bool construct(void* memory, const request& terms, void* self) noexcept {
    return static_cast<object_cache*>(self)->lifecycle_.construct(memory, terms);
  }

  static move_result move(void* from, void* to, void* self) noexcept {
    if constexpr (requires(Lifecycle& l, T* object) { l.move(object, object); }) {
      return static_cast<object_cache*>(self)->lifecycle_.move(static_cast<T*>(from), static_cast<T*>(to));
    }
    return move_result::never;
  }

  static void destruct(void* object, void* self) noexcept {
    static_cast<object_cache*>(self)->lifecycle_.destruct(static_cast<T*>(object));
  }

  template <class Sleep>
  KMEM_NOINLINE void* acquire(Sleep sleep, caller from) noexcept {
    const auto attempt = [&](request terms) noexcept {
      terms.from = from;
      return block{store_.allocate(terms, [&](void* memory) { return lifecycle_.construct(memory, terms); }),
                   sizeof(T)};
    };
    return sleep.acquire(attempt).data;
  }

  [[no_unique_address]] Lifecycle lifecycle_;
  detail::object_store<core_type> store_;
};

}  // namespace kmem
