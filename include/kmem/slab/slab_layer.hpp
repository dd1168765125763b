#pragma once

#include <kmem/page/page_layer.hpp>
#include <kmem/slab/slab_pool.hpp>

namespace kmem::detail {

/// Hands out blocks: from slabs, or as whole runs. `Observer` hears when pages start and cease to hold users' blocks.
template <class P, class Options, class Observer>
class slab_layer {
 public:
  using page_type = page<P::page_size>;
  using pool_type = slab_pool<P>;

  /// One try for memory. `pages.pages` counts only where `pool` is null.
  struct order {
    pool_type* pool = nullptr;
    page_order pages{};
    page_type* parcel = nullptr;  // newly grown pages, not yet shared with other callers
    bool known_zero = false;      // out: of the first block
  };

  page_layer<P, Options> pages;

  constexpr slab_layer() noexcept {
    for (unsigned c = 0; c < slab_classes; ++c) {
      for (unsigned zone = 0; zone < hooks<P>::zone_count; ++zone) pools_[zone][c].configure(size_of_class(c), 1, zone);
      pools_[0][c].size_class = static_cast<uint8_t>(c);
    }
    orphans_.internal = true;
  }

  static order order_from(pool_type& pool) noexcept {
    return {.pool = &pool, .pages = {.pages = pool.shortest.pages, .alignment = pool.alignment, .zone = pool.zone}};
  }

  /// The class that serves `shape`, or `no_class`.
  KMEM_INLINE static constexpr unsigned class_for(layout shape) noexcept {
    const size_t last = last_byte(shape.size, shape.alignment);
    return last < largest_cached && shape.alignment <= P::page_size ? class_of(last) : no_class;
  }

  order order_for(layout shape, unsigned zone) noexcept {
    const unsigned size_class = class_for(shape);
    if (size_class < slab_classes) return order_from(pool(zone, size_class));
    const size_t bytes = size_class != no_class && zone == 0 ? size_of_class(size_class) : shape.size;
    return {.pages = {.pages = divide_up(bytes, P::page_size), .alignment = shape.alignment, .zone = zone}};
  }

  KMEM_INLINE static constexpr size_t block_size(unsigned size_class) noexcept {
    return size_class < slab_classes ? size_of_class(size_class) : align_up(size_of_class(size_class), P::page_size);
  }

  static size_t block_size(const order& o) noexcept {
    return o.pool != nullptr ? o.pool->block_size : o.pages.pages * P::page_size;
  }

  /// The class whose caches may hold a block of this slab or run, or `no_class`.
  KMEM_INLINE static unsigned class_in(page_type* head) noexcept {
    if (const pool_type* pool = pool_of(head)) return pool->size_class;
    const size_t bytes = size_t{head->run.pages} * P::page_size;
    if (bytes <= largest_slab || bytes > largest_cached || head->home().zone != 0) return no_class;
    return size_of_class(class_of(bytes - 1)) == bytes ? class_of(bytes - 1) : no_class;
  }

  pool_type& pool(unsigned zone, unsigned size_class) noexcept { return pools_[zone][size_class]; }
  size_t run_count() const noexcept { return run_count_.load<relaxed>(); }
  size_t run_pages() const noexcept { return run_pages_.load<relaxed>(); }

  /// The first page of the slab or run that holds `p`, or null. Safe for any address.
  KMEM_INLINE page_type* head_of(const void* p) const noexcept {
    auto* home = pages.region_of(p);
    return home != nullptr ? head_in(*home, p) : nullptr;
  }

  KMEM_INLINE static pool_type* pool_of(const page_type* head) noexcept {
    return (head->kind.template load<acquire>() & use::slab) != 0 ? static_cast<pool_type*>(head->slab.pool) : nullptr;
  }

  void* allocate(access<P>& a, order& o) noexcept {
    void* p = nullptr;
    if (o.pool == nullptr) return allocate_run(a, o);
    allocate_batch(a, o, &p, 1);
    return p;
  }

  /// Takes up to `wanted` blocks from the pool, making at most one slab.
  size_t allocate_batch(access<P>& a, order& o, void** out, size_t wanted) noexcept {
    pool_type& pool = *o.pool;
    size_t taken = 0;
    if (const locked guard(a, pool.lock); guard) {
      taken = pool.take(out, wanted, false);
      if (taken == 0 && pool.free_blocks() != 0 && (o.pages.emergency || pages.solvent(pool.zone))) {
        taken = pool.take(out, 1, true);
      }
    }
    if (taken == 0 && a.may_search_deferred()) taken = take_deferred(a, pool, out);
    return taken != 0 ? taken : take_from_new_slab(a, o, out, wanted);
  }

  void deallocate(access<P>& a, void* p) noexcept {
    page_type* head = head_of(p);
    if (head == nullptr) die<P>("free of %p: the address is in no block of this heap", p);
    if (pool_type* pool = pool_of(head)) {
      if (pool != &orphans_) deallocate_batch(a, *pool, &p, 1);
      return;
    }
    const size_t count = head->run.pages;
    Observer::on_release(head->address(), count * P::page_size, 1, nullptr);
    unmark(head, Observer::needs_tails() ? count : 1);
    run_count_.fetch_sub(1);
    run_pages_.fetch_sub(count);
    pages.deallocate(a, head, count);
  }

  void deallocate_batch(access<P>& a, pool_type& pool, void* const* blocks, size_t count) noexcept {
    a.note_supply();
    page_type* emptied = nullptr;
    if (const locked guard(a, pool.lock); guard) {
      region<P::page_size>* home = nullptr;
      for (void* const* p = blocks; p != blocks + count; ++p) {
        if (home == nullptr || !home->holds(*p)) home = pages.region_of(*p);
        page_type* slab = home != nullptr ? head_in(*home, *p) : nullptr;
        if (slab == nullptr || pool_of(slab) != &pool) {
          die<P>("free of %p: it is no block of size %zu in this heap", *p, pool.block_size);
        }
        if (!pool.put(slab, *p)) continue;
        slab->next = emptied;
        emptied = slab;
      }
    } else {
      for (size_t i = 0; i < count; ++i) deferred_.push(new (at{blocks[i]}) loose_block);
    }
    while (page_type* slab = emptied) {
      emptied = slab->next;
      release_slab(a, pool, slab);
    }
  }

  /// Cuts the slabs that are still in use loose from a pool that is about to go. They are never reused.
  void abandon(access<P>&, const pool_type& pool) noexcept {
    for (auto* r = pages.first_region(); r != nullptr; r = r->next.load()) {
      for (size_t i = 0; r->ready.load() && i < r->pages(); ++i) {
        if (owner_of(r->descriptors() + i) == &pool) r->descriptors()[i].slab.pool = &orphans_;
      }
    }
  }

  /// As `pool_of`, for a page that may be changing hands. The caller makes sure of the answer before it follows it.
  KMEM_RACY static pool_type* owner_of(const page_type* head) noexcept {
    if ((head->kind.template load<acquire>() & use::slab) == 0) return nullptr;
    return static_cast<pool_type*>(*static_cast<void* const volatile*>(&head->slab.pool));
  }

  /// Finishes the frees that could not have their lock. The access must be one that may spin.
  KMEM_INLINE void collect_deferred(access<P>& a) noexcept {
    if (KMEM_UNLIKELY(!deferred_.empty())) collect_blocks(a);
    for (unsigned zone = 0; zone < hooks<P>::zone_count; ++zone) pages.zone(zone).collect_deferred(a);
  }

 private:
  struct loose_block {
    loose_block* next;
  };

  // In a smaller heap, full-length slabs of a few dozen classes would take most of the memory. There a class
  // gets them only when it holds as much already.
  static constexpr size_t small_heap_pages = (size_t{4} << 20) / P::page_size;

  KMEM_INLINE static page_type* head_in(region<P::page_size>& home, const void* p) noexcept {
    page_type* descriptor = home.page_of(p);
    const uint8_t kind = descriptor->kind.template load<acquire>();
    if (kind == use::tail) return descriptor - descriptor->run.pages;
    return kind != use::none ? descriptor : nullptr;
  }

  static void mark(page_type* head, size_t count, unsigned kind) noexcept {
    head->kind.template store<release>(static_cast<uint8_t>(kind));
    for (uint32_t i = 1; i < count; ++i) {
      head[i].run.pages = i;
      head[i].kind.template store<release>(use::tail);
    }
  }

  static void unmark(page_type* head, size_t count) noexcept {
    while (count != 0) head[--count].kind.template store<release>(use::none);
  }

  void* allocate_run(access<P>& a, order& o) noexcept {
    page_type* run = pages.allocate(a, o.pages, &o.parcel);
    if (run == nullptr) return nullptr;
    o.known_zero = run->run.dirty == 0;
    Observer::on_format(run->address(), o.pages.pages * P::page_size, 1, false);
    mark(run, Observer::needs_tails() ? o.pages.pages : 1, use::run);
    run_count_.fetch_add(1);
    run_pages_.fetch_add(o.pages.pages);
    return run->address();
  }

  size_t take_from_new_slab(access<P>& a, order& o, void** out, size_t wanted) noexcept {
    pool_type& pool = *o.pool;
    page_order wish = o.pages;
    wish.pages = pool.usual.pages;
    const bool unproven = pool.pages() < pool.usual.pages && pages.capacity(pool.zone) < small_heap_pages;
    const bool sparing = wish.emergency || !a.may_spin() || unproven;
    page_type* slab = sparing ? nullptr : pages.allocate(a, wish, &o.parcel);
    const bool is_short = slab == nullptr;
    wish.pages = pool.shortest.pages;
    if (is_short) slab = pages.allocate(a, wish, &o.parcel);
    if (slab == nullptr) return 0;

    const slab_shape shape = is_short ? pool.shortest : pool.usual;
    o.known_zero = slab->run.dirty == 0;
    pool.format(slab, shape);
    Observer::on_format(slab->address(), pool.block_size, shape.blocks, pool.internal);
    mark(slab, shape.pages, use::slab | (is_short ? use::is_short : 0U) | (wish.emergency ? use::reserved : 0U));
    const size_t taken = pool.take_from(slab, out, wanted);
    if (slab->free_blocks != 0) share(a, pool, slab);
    return taken;
  }

  /// Offers the free blocks of a new slab to others.
  void share(access<P>& a, pool_type& pool, page_type* slab) noexcept {
    a.note_supply();
    if (const locked guard(a, pool.lock); guard) return pool.adopt(slab);
    // A full slab needs no list, so make it one, and treat its blocks as frees that could not have the lock.
    loose_block* chain = nullptr;
    for (void* p = nullptr; pool.take_from(slab, &p, 1) != 0;) chain = new (at{p}) loose_block{chain};
    deferred_.push_chain(chain);
  }

  KMEM_NOINLINE void collect_blocks(access<P>& a) noexcept {
    for (loose_block* b = deferred_.take_all(); b != nullptr;) {
      // Neighbours are mostly of one slab, and go back under one lock.
      page_type* head = head_of(b);
      pool_type* pool = head != nullptr ? pool_of(head) : nullptr;
      void* batch[16];
      size_t count = 0;
      do {
        batch[count++] = b;
        b = b->next;
      } while (count != 16 && b != nullptr && pool != nullptr && pool != &orphans_ && head_of(b) == head);
      count == 1 ? deallocate(a, batch[0]) : deallocate_batch(a, *pool, batch, count);
    }
  }

  /// The interrupted code holds one lock at most, so the newest deferred blocks are mostly of the pool behind it.
  KMEM_COLD size_t take_deferred(access<P>& a, const pool_type& pool, void** out) noexcept {
    loose_block* chain = deferred_.take_all();
    size_t taken = 0;
    loose_block** place = &chain;
    for (unsigned looks = 16; *place != nullptr && looks != 0; --looks, place = &(*place)->next) {
      const page_type* slab = head_of(*place);
      if (slab == nullptr || pool_of(slab) != &pool) continue;
      out[taken++] = *place;
      *place = (*place)->next;
      break;
    }
    if (chain != nullptr) {
      deferred_.push_chain(chain);
      a.note_supply();  // a sleeper may have looked while the list was out
    }
    return taken;
  }

  void release_slab(access<P>& a, pool_type& pool, page_type* slab) noexcept {
    const slab_shape shape = pool.shape_of(slab);
    if (!pool.internal) Observer::on_release(slab->address(), pool.block_size, shape.blocks, pool.name);
    unmark(slab, shape.pages);
    pool.count_released(shape);
    pages.deallocate(a, slab, shape.pages);
  }

  inbox<loose_block> deferred_;
  alignas(hooks<P>::line) atomic<size_t> run_count_;
  atomic<size_t> run_pages_;
  pool_type orphans_;
  pool_type pools_[hooks<P>::zone_count][slab_classes];
};

}  // namespace kmem::detail
