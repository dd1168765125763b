#pragma once

#include <kmem/c/linux/pages.hpp>
#include <kmem/source/objects.hpp>

namespace kmem::detail::gfp {

inline constexpr slab_flags_t dma_slab_flags = SLAB_CACHE_DMA | SLAB_CACHE_DMA32;
inline constexpr slab_flags_t known_slab_flags =
    dma_slab_flags | SLAB_HWCACHE_ALIGN | SLAB_PANIC | SLAB_TYPESAFE_BY_RCU | (2 * SLAB_NO_OBJ_EXT - SLAB_NO_MERGE);

/// Why no cache can be made of these, or null.
template <class Binding>
const char* fault_in(const char* name, size_t size, const kmem_cache_args& a, slab_flags_t flags) noexcept {
  if (name == nullptr) return "the name is NULL";
  if (size == 0 || size > KMALLOC_MAX_SIZE) return "the size must be from 1 to KMALLOC_MAX_SIZE";
  if (a.align > KMALLOC_MAX_SIZE) return "the alignment is above KMALLOC_MAX_SIZE";
  if (a.usersize > size || a.useroffset > size - a.usersize) return "the user's range lies outside the object";
  if (bound_options<Binding>::check_flags && (flags & ~known_slab_flags) != 0) return "unknown flags";
  if (has(flags, dma_slab_flags) && has(flags, SLAB_TYPESAFE_BY_RCU)) return "a DMA cache cannot be type-safe";
  return nullptr;
}

/// What a `struct kmem_cache*` points to.
///
/// A store has only ordinary memory. So a DMA cache leaves its own empty, and each of its objects is a placed block
/// that is constructed when it is allocated.
template <class Binding>
class cache : store_of<Binding::heap> {
  using P = bound_platform<Binding>;
  using store = store_of<Binding::heap>;
  using store::object_size;

 public:
  static kmem_cache* create(const char* name, size_t size, const kmem_cache_args& a, slab_flags_t flags,
                            caller from) noexcept {
    const char* fault = fault_in<Binding>(name, size, a, flags);
    const request terms{.up_to = effort::reclaim, .may_fail = !has(flags, SLAB_PANIC), .from = from};
    void* memory = fault == nullptr ? Binding::heap.allocate(own_layout(), terms).data : nullptr;
    if (memory != nullptr) return reinterpret_cast<kmem_cache*>(new (at{memory}) cache(name, size, a, flags, from));
    brief_line<P> message;
    message.add("kmem: %s('%.31s', %zu) with flags 0x%x: %s", from.function, name != nullptr ? name : "", size, flags,
                fault != nullptr ? fault : "allocation failure");
    has(flags, SLAB_PANIC) ? message.fatal() : message.log();
    return nullptr;
  }

  static void destroy(kmem_cache* handle, caller from) noexcept {
    if (handle == nullptr) return;
    of(handle, from).~cache();
    Binding::heap.deallocate(handle, own_layout(), from);
  }

  KMEM_INLINE static cache& of(kmem_cache* handle, caller from) noexcept {
    Binding::heap.validate(handle, sizeof(cache), from);
    return *reinterpret_cast<cache*>(handle);
  }

  /// The cache that a live block is an object of, or null.
  static cache* holding(const void* p) noexcept {
    auto& core = core_of(Binding::heap);
    // On a checked heap the object lies behind its record, by as much as its alignment.
    const slab_pool<P>* pool = locate(section(core).rights(), core, p, KMALLOC_MAX_SIZE / P::page_size).pool;
    return pool != nullptr && pool->frees_by_address ? static_cast<cache*>(static_cast<store*>(pool->owner)) : nullptr;
  }

  KMEM_INLINE void* alloc(gfp_t flags, int node, caller from) noexcept {
    check_flags<Binding>(flags, size(), from);
    void* p = node == NUMA_NO_NODE && !has(flags, choosy_flags) ? this->take_cached(core_of(Binding::heap)) : nullptr;
    return KMEM_LIKELY(p != nullptr) ? prepared(p, flags) : alloc_missed(flags, node, from);
  }

  KMEM_INLINE bool alloc_bulk(gfp_t flags, void** out, size_t count, caller from) noexcept {
    check_flags<Binding>(flags, size(), from);
    const size_t held = has(flags, choosy_flags) ? 0 : this->take_cached(core_of(Binding::heap), out, count);
    if (KMEM_UNLIKELY(held != count) && !alloc_bulk_missed(flags, out, count, held, from)) return false;
    if (Same<const decltype(Binding::zero), const uninitialized> && !has(flags, __GFP_ZERO)) return true;
    for (size_t i = 0; i != count; ++i) prepared(out[i], flags);
    return true;
  }

  KMEM_INLINE void free(void* p, caller from) noexcept {
    if (KMEM_UNLIKELY(zone_ != 0)) return free_placed(p, from);
    if (auto zero = Binding::zero; is_raw_) wipe_objects<Binding::heap>(*this, zero, &p, 1, from);
    this->deallocate(core_of(Binding::heap), p, from);
  }

  KMEM_INLINE void free_bulk(void* const* objects, size_t count, caller from) noexcept {
    if (KMEM_UNLIKELY(zone_ != 0)) {
      for (size_t i = 0; i != count; ++i) free_placed(objects[i], from);
      return;
    }
    if (auto zero = Binding::zero; is_raw_) wipe_objects<Binding::heap>(*this, zero, objects, count, from);
    this->deallocate_bulk(core_of(Binding::heap), objects, count, from);
  }

  size_t size() const noexcept { return object_size(); }

  /// Returns whether it still holds memory.
  bool shrink() noexcept { return this->reap(), this->in_use() != 0; }

 private:
  static constexpr gfp_t choosy_flags = __GFP_THISNODE | __GFP_DMA | __GFP_DMA32;

  /// For a bulk request.
  struct source {
    using platform = P;
    cache& owner;
    gfp_t flags;

    size_t take_cached(layout, void** out, size_t count) noexcept {
      return has(flags, choosy_flags) ? 0 : owner.take_cached(core_of(Binding::heap), out, count);
    }
    block allocate(layout, const request& terms) noexcept { return owner.obtain(flags, NUMA_NO_NODE, terms); }
    void deallocate(void* const* objects, size_t count, layout, caller from) noexcept {
      owner.free_bulk(objects, count, from);
    }
    bool could_ever_allocate(layout shape, size_t count) const noexcept {
      return placed_source<Binding::heap>{owner.placement_for(flags, NUMA_NO_NODE)}.could_ever_allocate(shape, count);
    }
  };

  cache(const char* name, size_t size, const kmem_cache_args& a, slab_flags_t flags, caller from) noexcept
      : store(core_of(Binding::heap), spec_of(name, {size, alignment_of(size, a.align, flags)}, a, flags),
              from.function),
        constructor_(a.ctor),
        alignment_(alignment_of(size, a.align, flags)),
        zone_(has(flags, SLAB_CACHE_DMA)     ? __GFP_DMA
              : has(flags, SLAB_CACHE_DMA32) ? __GFP_DMA32
                                             : 0),
        is_raw_(a.ctor == nullptr && !has(flags, SLAB_TYPESAFE_BY_RCU)) {}

  static constexpr layout own_layout() noexcept { return {sizeof(cache), alignof(cache)}; }

  /// Small objects share a cache line, but none straddles two. Some callers give a structure's size as its alignment.
  static size_t alignment_of(size_t size, size_t asked, slab_flags_t flags) noexcept {
    const size_t line = has(flags, SLAB_HWCACHE_ALIGN) ? lesser(next_power_of_two(size), size_t{64}) : 1;
    return greater(next_power_of_two(asked), line);
  }

  static object_spec spec_of(const char* name, layout shape, const kmem_cache_args& a, slab_flags_t flags) noexcept {
    const bool keeps_type = has(flags, SLAB_TYPESAFE_BY_RCU);
    const auto await_readers =
        requires { Binding::await_readers(); } ? grace_period_of<Binding>() : grace_period_of<P>();
    return {.name = name,
            .shape = shape,
            .has_constructor = a.ctor != nullptr,
            .frees_by_address = true,
            .keeps_type = keeps_type,
            .await_readers = keeps_type ? await_readers : nullptr};
  }

  KMEM_INLINE void* prepared(void* p, gfp_t flags) const noexcept {
    if (has(flags, __GFP_ZERO)) return __builtin_memset(p, 0, size());
    if (auto zero = Binding::zero; is_raw_) zero.on_allocate({p, size()});
    return p;
  }

  placement placement_for(gfp_t flags, int node) const noexcept {
    return placement_of<P>((flags & __GFP_THISNODE) | zone_, node);
  }

  KMEM_NOINLINE block obtain(gfp_t flags, int node, const request& terms) noexcept {
    const auto construct = [this](void* p) { return constructor_ != nullptr ? constructor_(p) : void(), true; };
    const placement where = placement_for(flags, node);
    if (zone_ != 0) {
      const block b = tidy_source<Binding::heap>{{where}}.allocate({size(), greater(alignment_, quantum)}, terms);
      if (b) construct(b.data);
      return b;
    }
    const bool strict = has(flags, __GFP_THISNODE);
    const bool is_home = where.zone != no_zone && homes<P>::of_zone(where.zone) != no_home;
    if (is_home || !strict) return {this->allocate(terms, construct, is_home ? where.zone : no_home, strict), size()};
    if (terms.may_fail) return {};
    die<P>("%s(%zu): the request can never be met: the node has no object caches", terms.from.function, size());
  }

  /// Linux lets only the cache's flags choose the zone, and a driver that counts on the call's has a fault.
  void check_zone(gfp_t flags, caller from) const noexcept {
    if (zone_ != 0 || !has(flags, __GFP_DMA | __GFP_DMA32)) return;
    complain<Binding>(from, size(), flags, "not DMA memory: the cache lacks SLAB_CACHE_DMA and SLAB_CACHE_DMA32");
  }

  KMEM_NOINLINE void* alloc_missed(gfp_t flags, int node, caller from) noexcept {
    check_zone(flags, from);
    const auto attempt = [&](request terms) noexcept {
      terms.from = from;
      return obtain(flags, node, terms);
    };
    void* p = by_flags<Binding>{flags}.acquire(attempt).data;
    if (p != nullptr) return prepared(p, flags);
    return report_failure<Binding>(from, size(), flags), nullptr;
  }

  KMEM_NOINLINE bool alloc_bulk_missed(gfp_t flags, void** out, size_t count, size_t held, caller from) noexcept {
    check_zone(flags, from);
    if (acquire_objects(source{*this, flags}, by_flags<Binding>{flags}, size(), out, count, held, from)) return true;
    return report_failure<Binding>(from, size(), flags), false;
  }

  KMEM_NOINLINE void free_placed(void* p, caller from) noexcept {
    if (p != nullptr) Binding::heap.validate(p, size(), from);
    gfp::free<Binding>(p, Binding::zero, from);
  }

  void (*constructor_)(void*);
  size_t alignment_;
  gfp_t zone_;   // 0 for ordinary memory
  bool is_raw_;  // its objects keep no state while they are free, so the binding's ZeroPolicy applies
};

/// `kfree`. A binding that wipes must leave alone an object that stays constructed, or that may still be read.
template <class Binding>
KMEM_INLINE void free_any(const void* p, caller from) noexcept {
  if constexpr (WritesFreed<decltype(Binding::zero)>) {
    if (auto* owner = is_block(p) ? cache<Binding>::holding(p) : nullptr)
      return owner->free(const_cast<void*>(p), from);
  }
  free<Binding>(p, Binding::zero, from);
}

template <class Binding>
KMEM_NOINLINE void free_each(const void* const* blocks, size_t count, caller from) noexcept {
  for (size_t i = 0; i != count; ++i) free_any<Binding>(blocks[i], from);
}

}  // namespace kmem::detail::gfp
