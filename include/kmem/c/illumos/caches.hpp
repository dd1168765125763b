#pragma once

#include <kmem/c/illumos/blocks.hpp>
#include <kmem/heap/object_store.hpp>

namespace kmem::detail::illumos {

struct cache_arguments {
  const char* name;
  size_t size, align;
  int (*constructor)(void*, void*, int);
  void (*destructor)(void*, void*);
  void (*reclaim)(void*);
  void* priv;
  vmem_t* source;
  int cflags;
};

/// What a `kmem_cache_t*` points to.
template <class Binding>
class cache {
  using P = bound_platform<Binding>;
  using core_type = typename plain_of<decltype(core_of(Binding::heap))>::type;

 public:
  static kmem_cache_t* create(const cache_arguments& a, caller from) noexcept {
    const char* name = a.name != nullptr ? a.name : "";
    if (a.source != nullptr) die<P>("%s('%.31s'): source must be NULL: there are no vmem arenas", from.function, name);
    check_cache_flags(a.cflags, name, from);
    void* memory = Binding::heap.allocate(own_layout(), {.from = from}).data;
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
    return KMEM_LIKELY(p != nullptr) ? p : c.alloc_by_flags(flags, from);
  }

  KMEM_INLINE static void free(kmem_cache_t* handle, void* p, caller from) noexcept {
    checked(handle, from).store_.deallocate(core_of(Binding::heap), p, from);
  }

  static void reap(kmem_cache_t* handle, caller from) noexcept {
    cache& c = checked(handle, from);
    reap_objects(core_of(Binding::heap), c.store_, &c.reclaimer_);
  }

 private:
  // The callback does not say what it does, so it is taken to do everything.
  cache(const cache_arguments& a, caller from) noexcept
      : store_(core_of(Binding::heap), spec_of(a), from.function),
        constructor_(a.constructor),
        reclaimer_(a.reclaim, a.priv, {.io = true, .file_system = true}),
        has_reclaimer_(a.reclaim != nullptr) {
    if (has_reclaimer_) Binding::heap.add_reclaimer(reclaimer_);
  }

  static constexpr layout own_layout() noexcept { return {sizeof(cache), alignof(cache)}; }

  static object_spec spec_of(const cache_arguments& a) noexcept {
    return {.name = a.name,
            .shape = {a.size, a.align != 0 ? a.align : double_word::alignment(a.size, P::page_size)},
            .destruct = a.destructor,
            .argument = a.priv,
            .cached = (a.cflags & KMC_NOMAGAZINE) == 0,
            .poisoned = (a.cflags & (KMC_NOTOUCH | KMC_NODEBUG)) == 0};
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
    const auto construct = [&](void* p) {
      return constructor_ == nullptr || constructor_(p, reclaimer_.argument(), flags) == 0;
    };
    const auto attempt = [&](request terms) noexcept {
      terms.from = from;
      return block{store_.allocate(terms, construct), store_.object_size()};
    };
    return by_flags<Binding>{flags}.acquire(attempt).data;
  }

  object_store<core_type> store_;
  int (*constructor_)(void*, void*, int);
  reclaimer reclaimer_;
  bool has_reclaimer_;
};

}  // namespace kmem::detail::illumos
