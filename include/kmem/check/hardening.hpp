#pragma once

#include <kmem/cache/section.hpp>
#include <kmem/slab/slab_layer.hpp>

namespace kmem::detail {

/// The checks of a hardened heap. Each block has a byte that says whether a user has it: a whole one, so that CPUs can
/// write neighbours' with no atomic read-modify-write. It is the cell that the block starts in, which its address alone
/// leads to. A loan has no cells, and the smallest blocks would share them, so there it is in the slab's annex. A run's
/// is in its descriptor.
template <class Core>
class hardening {
  using P = typename Core::platform;

 public:
  /// Records take its place, where there are any.
  KMEM_INLINE static bool on() noexcept { return IsHardened<typename Core::options> && !Core::checks::on(); }

  // The fast path, for the small classes whose blocks have cells. Where anything is amiss or unusual it does nothing,
  // and the slow path tells which. The cell is written last: later loads may have to wait for its address.

  KMEM_INLINE static void* take_cached(Core& core, small_key key) noexcept {
    void* p = nullptr;
    const bool done = core.cpus.with_cache([&](cpu_cache& cache) __attribute__((__always_inline__)) {
      bin& b = key.in(cache);
      if (KMEM_UNLIKELY(b.empty())) return false;
      atomic<uint8_t>* cell = cell_of(cache, key, b.top[-1]);
      if (KMEM_UNLIKELY(cell == nullptr || cell->template load<relaxed>() != 0)) return false;
      p = b.pop();
      cell->template store<relaxed>(live_state(p));
      return true;
    });
    return done ? p : nullptr;
  }

  /// `Key` is a `small_key` or an `address_key`.
  template <class Key>
  KMEM_INLINE static bool give_cached(Core& core, Key key, void* p) noexcept {
    return core.cpus.with_cache([&](cpu_cache& cache) __attribute__((__always_inline__)) {
      bin& b = key.in(cache);
      if (KMEM_UNLIKELY(b.full())) return false;
      atomic<uint8_t>* cell = cell_of(cache, {address_of(&b) - address_of(cache.bins)}, p);
      if (KMEM_UNLIKELY(cell == nullptr || cell->template load<relaxed>() != live_state(p))) return false;
      b.push(p);
      cell->template store<relaxed>(0);
      return true;
    });
  }

  /// A block that was freed on two CPUs at the same instant is caught here, when the second hands it out.
  KMEM_INLINE static void* hand_out(Core& core, void* p) noexcept {
    if (on() && p != nullptr) mark_live(core, p);
    return p;
  }

  /// Ends the life of a block of this layout.
  KMEM_INLINE static void take_back(Core& core, const void* p, layout shape, caller from) noexcept {
    if (on() && p != nullptr) mark_free(core, p, shape, from);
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
  /// A free block's state is 0. A live one's tells its start from the other addresses of its cell.
  KMEM_INLINE static uint8_t live_state(const void* p) noexcept {
    return static_cast<uint8_t>(0xa0 | address_of(p) % cell_reach);
  }

  /// Null unless `p` lies in a slab of the key's class, on the CPU's own home, whose blocks have cells.
  KMEM_INLINE static atomic<uint8_t>* cell_of(const cpu_cache& cache, small_key key, const void* p) noexcept {
    if (KMEM_UNLIKELY(key.offset < key_for_small(cell_reach - 1).offset)) return nullptr;
    const uintptr_t page = address_of(p) / P::page_size;
    auto& range = const_cast<page_range&>(cache.shortcuts.template range_for<P::page_size>(page));
    const size_t place = page - range.first_page;
    if (KMEM_UNLIKELY(place >= range.marked.template load<acquire>())) return nullptr;
    auto& home = static_cast<region<P::page_size>&>(range);
    if (hooks<P>::borrows && home.kind == region_kind::directory) return nullptr;
    if (KMEM_UNLIKELY(home.marks()[place].bin.template load<relaxed>() * sizeof(bin) != key.offset)) return nullptr;
    atomic<uint8_t>* cell = &home.cell_for(p);
    assume(cell != nullptr);
    return cell;
  }

  struct entry {
    atomic<uint8_t>* state = nullptr;  // null if no block starts at the address
    const slab_pool<P>* pool = nullptr;
    size_t size = 0;
    unsigned bin = 0;
  };

  KMEM_NOINLINE static void mark_live(Core& core, const void* p) noexcept {
    look_up(core, p, [&](const entry& e) {
      if (KMEM_UNLIKELY(e.state == nullptr || e.state->template load<relaxed>() == live_state(p)))
        fail("allocate", p, "the heap is corrupt: the block is in use already");
      e.state->template store<relaxed>(live_state(p));
    });
  }

  KMEM_NOINLINE static void mark_free(Core& core, const void* p, layout shape, caller from) noexcept {
    look_up(core, p, [&](const entry& e) {
      require_live(e, p, from);
      if (KMEM_UNLIKELY(!is_of(e, shape))) {
        die<P>("%s(%p, %zu): wrong size: the block is of %zu bytes", from.function, p, shape.size, e.size);
      }
      e.state->template store<relaxed>(0);
    });
  }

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
    auto* state = pool->block_size >= cell_reach && !core.pages.is_directory(head->home())
                      ? &head->home().cell_for(p)
                      : reinterpret_cast<atomic<uint8_t>*>(pool->annex_end(head, start, blocks)) - 1 - index;
    return {state, pool, pool->block_size, pool->bin};
  }

  /// A lookup may pass through a region that is being released, unless the CPU is marked busy.
  template <class Use>
  KMEM_INLINE static void look_up(Core& core, const void* p, Use use) noexcept {
    if constexpr (!Releases<P>) return use(find(core, p));
    const auto work = [&](const cpu_cache& cache) { return &cache != &no_cache && (use(find(core, p)), true); };
    if (KMEM_UNLIKELY(!core.cpus.with_cache(work))) {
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
    if (KMEM_UNLIKELY(e.state->template load<relaxed>() != live_state(p)))
      fail(from.function, p, "double free: the block is free already");
  }

  [[noreturn]] KMEM_COLD static void fail(const char* function, const void* p, const char* fault) noexcept {
    die<P>("%s(%p): %s", function, p, fault);
  }
};

}  // namespace kmem::detail
