#pragma once

#include <kmem/cache/section.hpp>
#include <kmem/slab/slab_layer.hpp>

namespace kmem::detail {

/// The checks of a hardened heap. Each block has a byte that says whether a user has it, in its slab's annex or its
/// run's descriptor. A whole byte, so that CPUs can write neighbours' with no atomic read-modify-write.
template <class Core>
class hardening {
  using P = typename Core::platform;

 public:
  /// Records take its place, where there are any.
  KMEM_INLINE static bool on() noexcept { return IsHardened<typename Core::options> && !Core::checks::on(); }

  /// A block that was freed on two CPUs at the same instant is caught here, when the second hands it out.
  KMEM_INLINE static void* hand_out(Core& core, void* p) noexcept {
    if (!on() || p == nullptr) return p;
    look_up(core, p, [&](const entry& e) {
      if (KMEM_UNLIKELY(e.state == nullptr || e.state->template load<relaxed>() == live))
        fail("allocate", p, "the heap is corrupt: the block is in use already");
      e.state->template store<relaxed>(live);
    });
    return p;
  }

  /// Ends the life of a block of this layout.
  KMEM_INLINE static void take_back(Core& core, const void* p, layout shape, caller from) noexcept {
    if (!on() || p == nullptr) return;
    look_up(core, p, [&](const entry& e) {
      require_live(e, p, from);
      if (KMEM_UNLIKELY(!is_of(e, shape))) {
        die<P>("%s(%p, %zu): wrong size: the block is of %zu bytes", from.function, p, shape.size, e.size);
      }
      e.state->template store<relaxed>(0);
    });
  }

  /// The same for an object of the cache `owner`. With none, for any block; an object is then left to its cache.
  KMEM_INLINE static void take_back(Core& core, const void* p, const void* owner, caller from) noexcept {
    if (!on() || p == nullptr) return;
    look_up(core, p, [&](const entry& e) {
      require_live(e, p, from);
      const void* actual = e.pool != nullptr ? e.pool->owner : nullptr;
      if (actual == owner) return e.state->template store<relaxed>(0);
      if (owner != nullptr) fail(from.function, p, "wrong cache: the block is no object of this one");
    });
  }

  /// Before anything is written through the pointer.
  static void validate(Core& core, const void* p, size_t size, caller from) noexcept {
    look_up(core, p, [&](const entry& e) {
      require_live(e, p, from);
      if (size > e.size) die<P>("%s(%p, %zu): wrong size: the block is of %zu bytes", from.function, p, size, e.size);
    });
  }

 private:
  static constexpr uint8_t live = 0xa5;

  struct entry {
    atomic<uint8_t>* state = nullptr;  // null if no block starts at the address
    const slab_pool<P>* pool = nullptr;
    size_t size = 0;
    unsigned bin = 0;
  };

  KMEM_INLINE static entry find(Core& core, const void* p) noexcept {
    const auto [head, is_slab, start] = core.pages.find(p);
    const size_t offset = address_of(p) - address_of(start);
    if (KMEM_UNLIKELY(!is_slab)) {
      if (head == nullptr || offset != 0) return {};
      return {reinterpret_cast<atomic<uint8_t>*>(&head->run.shelf), nullptr, head->run.pages * P::page_size,
              head->run.bin};
    }
    const slab_pool<P>* pool = core.slabs.pool_of(head);
    if (KMEM_UNLIKELY(pool->internal)) return {};
    const size_t index = pool->index_near(offset), blocks = pool->blocks_of(head);
    if (KMEM_UNLIKELY(index * pool->block_size != offset || index >= blocks)) return {};
    return {reinterpret_cast<atomic<uint8_t>*>(pool->annex_end(head, start, blocks)) - 1 - index, pool,
            pool->block_size, pool->bin};
  }

  /// A lookup may pass through a region that is being released, unless the CPU is marked busy.
  template <class Use>
  KMEM_INLINE static void look_up(Core& core, const void* p, Use use) noexcept {
    if constexpr (!Releases<P>) return use(find(core, p));
    if (KMEM_UNLIKELY(!core.cpus.if_published([&]() __attribute__((__always_inline__)) { use(find(core, p)); }))) {
      look_up_slowly(core, p, use);
    }
  }

  template <class Use>
  KMEM_NOINLINE static void look_up_slowly(Core& core, const void* p, Use use) noexcept {
    const section s(core);
    use(find(core, p));
  }

  KMEM_INLINE static bool is_of(const entry& e, layout shape) noexcept {
    const unsigned bin = bin_for<P::page_size>(shape);
    if (KMEM_LIKELY(bin != 0)) return bin == e.bin;
    const size_t pages = divide_up(shape.size, P::page_size);
    return e.pool == nullptr && e.size / P::page_size - pages <= pages / 8;  // a loan may be a little longer
  }

  KMEM_INLINE static void require_live(const entry& e, const void* p, caller from) noexcept {
    if (KMEM_UNLIKELY(e.state == nullptr))
      fail(from.function, p, "no block starts here: an interior or foreign pointer, or a double free");
    if (KMEM_UNLIKELY(e.state->template load<relaxed>() != live))
      fail(from.function, p, "double free: the block is free already");
  }

  [[noreturn]] KMEM_COLD static void fail(const char* function, const void* p, const char* fault) noexcept {
    die<P>("%s(%p): %s", function, p, fault);
  }
};

}  // namespace kmem::detail
