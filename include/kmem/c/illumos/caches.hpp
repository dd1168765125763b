#pragma once

#include <kmem/c/illumos/blocks.hpp>
#include <kmem/source/objects.hpp>

namespace kmem::detail::illumos {

struct cache_arguments {
  const char* name;
  size_t size, align;
  int (*constructor)(void*, void*, int);
  void (*destructor)(void*, void*);
  void (*reclaim)(void*);
  void* priv;
  const void* source;
  int cflags;
};

/// What a `kmem_cache_t*` points to.
template <class Binding>
class cache {
  using P = bound_platform<Binding>;

 public:
  static kmem_cache_t* create(const cache_arguments& a, caller from) noexcept {
    const char* name = a.name != nullptr ? a.name : "";
    if (a.source != nullptr) die<P>("%s('%.31s'): source must be NULL: there are no vmem arenas", from.function, name);
    check_cache_flags(a.cflags, name, from);
    void* memory = Binding::heap.allocate(own_layout(), {.from = from}).data;
    assume(memory != nullptr);  // the request may not fail
    return reinterpret_cast<kmem_cache_t*>(new (at{memory}) cache(a, from));
  }

  static void destroy(kmem_cache_t* handle, caller from) noexcept {
    cache& c = checked(handle, from);
    if (c.has_reclaimer_) Binding::heap.remove_reclaimer(c.reclaimer_);
    c.~cache();
    Binding::heap.deallocate(handle, own_layout(), from);
  }

  KMEM_INLINE static void* alloc(kmem_cache_t* handle, int flags, caller from) noexcept {
    cache& c = checked(handle, from);
    check_flags<Binding>(flags, km_flags, c.store_.object_size(), from);
    void* p = c.store_.take_cached(core_of(Binding::heap));
    if (KMEM_UNLIKELY(p == nullptr)) p = c.alloc_by_flags(flags, from);
    if (auto zero = Binding::zero; p != nullptr && c.is_raw_) zero.on_allocate({p, c.store_.object_size()});
    return p;
  }

  KMEM_INLINE static void free(kmem_cache_t* handle, void* p, caller from) noexcept {
    cache& c = checked(handle, from);
    if (auto zero = Binding::zero; c.is_raw_) wipe_objects<Binding::heap>(c.store_, zero, &p, 1, from);
    c.store_.deallocate(core_of(Binding::heap), p, from);
  }

  static size_t object_size(kmem_cache_t* handle, caller from) noexcept {
    return checked(handle, from).store_.object_size();
  }

  static size_t in_use(kmem_cache_t* handle, caller from) noexcept { return checked(handle, from).store_.in_use(); }

  static void reap(kmem_cache_t* handle, caller from) noexcept {
    cache& c = checked(handle, from);
    if (c.has_reclaimer_) core_of(Binding::heap).reclaimers.run_one(core_of(Binding::heap), c.reclaimer_);
    c.store_.reap();
  }

  static void set_move(kmem_cache_t* handle, kmem_cbrc_t (*move)(void*, void*, size_t, void*), caller from) noexcept {
    cache& c = checked(handle, from);
    if (move == nullptr || c.move_ != nullptr)
      refuse<Binding>({from, handle}, "it takes one callback, which is not NULL");
    c.move_ = move;
    c.store_.mover.set({construct_for_move, move_object, &c});
  }

  static void move_notify(kmem_cache_t* handle, void* object, caller from) noexcept {
    cache& c = checked(handle, from);
    c.store_.mover.notify(core_of(Binding::heap), c.store_, object);
  }

 private:
  // The callback does not say what it does, so it is taken to do everything.
  cache(const cache_arguments& a, caller from) noexcept
      : store_(core_of(Binding::heap), spec_of(a), from.function),
        constructor_(a.constructor),
        reclaimer_(a.reclaim, a.priv, {.io = true, .file_system = true}, reclaim_on::reaper),
        has_reclaimer_(a.reclaim != nullptr),
        is_raw_(a.constructor == nullptr && a.destructor == nullptr) {
    if (has_reclaimer_) Binding::heap.add_reclaimer(reclaimer_);
  }

  static constexpr layout own_layout() noexcept { return {sizeof(cache), alignof(cache)}; }

  static object_spec spec_of(const cache_arguments& a) noexcept {
    return {.name = a.name,
            .shape = {a.size, a.align != 0 ? a.align : double_word::alignment(a.size, P::page_size)},
            .destruct = a.destructor,
            .argument = a.priv,
            .cached = (a.cflags & KMC_NOMAGAZINE) == 0,
            .poisoned = (a.cflags & (KMC_NOTOUCH | KMC_NODEBUG)) == 0,
            .has_constructor = a.constructor != nullptr};
  }

  bool construct(void* p, int flags) const noexcept {
    return constructor_ == nullptr || constructor_(p, reclaimer_.argument(), flags) == 0;
  }

  static bool construct_for_move(void* p, const request&, void* self) noexcept {
    return static_cast<cache*>(self)->construct(p, KM_NOSLEEP);
  }

  static move_result move_object(void* from, void* to, void* self) noexcept {
    const cache& c = *static_cast<cache*>(self);
    auto zero = Binding::zero;
    if (c.is_raw_) zero.on_allocate({to, c.store_.object_size()});
    const auto answer = static_cast<unsigned>(c.move_(from, to, c.store_.object_size(), c.reclaimer_.argument()));
    if (answer > KMEM_CBRC_DONT_KNOW)
      die<P>("the move callback for %p gave %u, which is no KMEM_CBRC_ value", from, answer);
    if (c.is_raw_ && answer != KMEM_CBRC_YES) zero.on_deallocate({to, c.store_.object_size()});
    if (c.is_raw_ && (answer == KMEM_CBRC_YES || answer == KMEM_CBRC_DONT_NEED)) {
      zero.on_deallocate({from, c.store_.object_size()});
    }
    constexpr move_result meanings[] = {move_result::moved, move_result::never, move_result::later,
                                        move_result::not_needed, move_result::unknown};
    return meanings[answer];
  }

  static void check_cache_flags(int cflags, const char* name, caller from) noexcept {
    const auto unknown = static_cast<unsigned>(cflags & ~(KMC_NOTOUCH | KMC_NODEBUG | KMC_NOMAGAZINE));
    if (bound_options<Binding>::check_flags && unknown != 0) {
      die<P>("%s('%.31s'): unknown flags 0x%x", from.function, name, unknown);
    }
  }

  KMEM_INLINE static cache& checked(kmem_cache_t* handle, caller from) noexcept {
    Binding::heap.validate(handle, sizeof(cache), from);
    return *reinterpret_cast<cache*>(handle);
  }

  KMEM_NOINLINE void* alloc_by_flags(int flags, caller from) noexcept {
    const auto attempt = [&](request terms) noexcept {
      terms.from = from;
      return block{store_.allocate(terms, [&](void* p) { return construct(p, flags); }), store_.object_size()};
    };
    return by_flags<Binding>{flags}.acquire(attempt).data;
  }

  store_of<Binding::heap> store_;
  int (*constructor_)(void*, void*, int);
  kmem_cbrc_t (*move_)(void*, void*, size_t, void*) = nullptr;
  reclaimer reclaimer_;
  bool has_reclaimer_;
  bool is_raw_;  // its objects keep no state while they are free, so the binding's ZeroPolicy applies
};

}  // namespace kmem::detail::illumos
