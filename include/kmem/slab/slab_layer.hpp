#pragma once

#include <kmem/page/page_layer.hpp>
#include <kmem/slab/slab_pool.hpp>

namespace kmem::detail {

/// One try for memory: a block of `pool`, or, if that is null, a run of `pages.pages`.
template <class P>
struct block_request {
  slab_pool<P>* pool = nullptr;
  page_request pages{};
  unsigned bin = 0;                                                       // that may cache the run
  bool known_zero = false;                                                // out: of the first block
  bool constructed = false;                                               // out: it came from `take_constructed`
  void* (*take_constructed)(access&, block_request&) noexcept = nullptr;  // an object cache's, which is tried first

  static block_request from(slab_pool<P>& pool) noexcept {
    return {&pool,
            {.pages = pool.shortest,
             .alignment = pool.alignment,
             .zone = pool.zone,
             .longest_loan = hooks<P>::borrows ? pool.longest_loan() : uint8_t{0},
             .dense = pool.block_size <= largest_small || pool.internal}};
  }

  size_t block_size() const noexcept { return pool != nullptr ? pool->block_size : pages.pages * P::page_size; }
};

/// Hands out blocks: from slabs, or as whole runs. `Supply` decides who may have pages, and `Observer` hears when pages
/// start and cease to hold users' blocks.
template <class P, class Options, class Supply, class Observer>
class slab_layer {
  using pages_type = page_layer<P, Options>;

 public:
  using span_type = span<P::page_size>;
  using pool_type = slab_pool<P>;
  using request_type = block_request<P>;

  /// Freeing a block may release a slab, so one access frees no more than this many.
  static constexpr size_t most_frees = 32;

  /// What a hardened heap keeps of each block in the annex, where it may have no cell of its own.
  static constexpr uint8_t state_bits(size_t size) noexcept {
    return IsHardened<Options> && (hooks<P>::borrows || size < cell_reach) ? 8 : 0;
  }

  constexpr slab_layer(pages_type& pages, Supply& supply) noexcept : pages_(pages), supply_(supply) {
    for (unsigned c = 0; c < slab_classes; ++c) {
      for (unsigned zone = 0; zone < hooks<P>::zone_count; ++zone) {
        pool_type& each = pools_[zone][c];
        each.configure(size_of_class(c), 1, 0, state_bits(size_of_class(c)));
        each.zone = static_cast<uint16_t>(zone);
        each.bin = static_cast<uint8_t>(homes<P>::of_zone(zone) != no_home ? c + 1 : 0);
      }
    }
    orphans_.internal = orphans_.is_orphanage = true;
  }

  KMEM_WARM request_type request_for(layout shape, unsigned zone) noexcept {
    unsigned bin = bin_for<P::page_size>(shape);
    if (bin - 1 < slab_classes) return request_type::from(pool(zone, bin - 1));
    if (homes<P>::of_zone(zone) == no_home) bin = 0;
    const size_t bytes = bin != 0 ? size_in_bin<P::page_size>(bin) : shape.size;
    return {nullptr, {.pages = divide_up(bytes, P::page_size), .alignment = shape.alignment, .zone = zone}, bin};
  }

  KMEM_WARM pool_type& pool(unsigned zone, unsigned size_class) noexcept { return pools_[zone][size_class]; }
  KMEM_WARM static pool_type* pool_of(const span_type* slab) noexcept {
    return static_cast<pool_type*>(slab->slab.pool);
  }
  size_t run_count() const noexcept { return run_count_.load<relaxed>(); }
  size_t run_pages() const noexcept { return run_pages_.load<relaxed>(); }
  bool has_deferred() const noexcept { return !hooks<P>::solitary && !deferred_.empty(); }

  /// The length for a pool's next slab. It grows with the pool, so that a size that is little used holds little.
  static size_t next_length(const pool_type& pool) noexcept {
    // A short slab is soonest empty, and a loan goes back only then.
    if constexpr (TakesSmallLoans<P>) return pool.best_length(1, 8, 16);
    if (pool.pages() / 16 >= pool.usual) return pool.usual;
    return pool.cheapest_length(pool.pages() + pool.shortest);
  }

  /// Takes up to `wanted` blocks of a pool, making at most one slab; or one run.
  size_t allocate(access& a, request_type& r, void** out, size_t wanted) noexcept {
    span_type* run = nullptr;
    if (r.pool != nullptr) {
      if (const size_t taken = take_from_slabs(a, r, out, wanted)) return taken;
      if (hooks<P>::borrows && !r.pages.takes_any_loan && supply_.available() < 1024)
        r.pages.longest_loan = 0;  // every page counts
      page_request longer = r.pages;
      if (!longer.emergency && !longer.holder && a.unhindered()) longer.pages = next_length(*r.pool);
      if (longer.pages != r.pages.pages) run = supply_.take(a, longer);
    }
    if (run == nullptr) run = supply_.take(a, r.pages);
    return run != nullptr ? build(a, r, run, out, wanted) : 0;
  }

  /// As `allocate`, from pages that the caller has come by.
  size_t build(access& a, request_type& r, span_type* run, void** out, size_t wanted) noexcept {
    r.known_zero = run->run.zero;
    run->stamp.template store<relaxed>(supply_.epoch());
    if (r.pool != nullptr) return build_slab(a, r, run, out, wanted);
    run->run.bin = static_cast<uint16_t>(r.bin);
    Observer::on_run(run);
    run_count_.fetch_add(1);
    run_pages_.fetch_add(run->run.pages);
    pages_.mark(run, 1, use::run, 0);
    *out = run->address();
    return 1;
  }

  /// For a large block that has changed its length where it stands.
  void count_resized(size_t change) noexcept { run_pages_.fetch_add(change); }

  /// Frees any block. `shape`, if it has a size, is what the caller takes the block to be.
  void deallocate(access& a, void* p, layout shape = {}) noexcept {
    const auto [head, is_slab, start] = pages_.find(p);
    if (head == nullptr)
      die<P>("free of %p: the address is in no block of this heap: a double free, or a wild pointer", p);
    if (is_slab && shape.size == 0) {
      if (pool_of(head) != &orphans_) deallocate_batch(a, *pool_of(head), &p, 1);
      return;
    }
    const size_t asked = divide_up(shape.size, P::page_size), count = is_slab ? 0 : head->run.pages;
    if (p != start || (asked != 0 && count - asked > asked / 8)) fail_as_no_block(p, shape.size);
    Observer::on_release(start, count * P::page_size, 1, nullptr);
    pages_.mark(head, 1, use::none, 0);
    run_count_.fetch_sub(1);
    run_pages_.fetch_sub(count);
    supply_.give(a, head, count);
  }

  /// Frees at most `most_frees` blocks of one pool.
  void deallocate_batch(access& a, pool_type& pool, void* const* blocks, size_t count) noexcept {
    const unsigned zone = pool.zone;
    span_type* emptied = nullptr;
    if (const locked guard(a, pool.lock); guard) {
      recent_slab recent;
      for (void* const* p = blocks; p != blocks + count; ++p) put(pool, *p, recent, emptied);
      if (supply_.heals_at_once() && !pool.is_healing() && !pool.internal && pool.needs_healing(holes_to_heal)) {
        pool.start_healing(supply_.next_epoch());
      }
    } else {
      for (size_t i = 0; i < count; ++i) deferred_.push(a, new (at{blocks[i]}) loose_block);
    }
    while (span_type* slab = emptied) {
      emptied = slab->next;
      release_slab(a, pool, slab);
    }
    supply_.note_free_blocks(a, zone);
  }

  /// Cuts a slab that is still in use loose from a pool that is about to go. It is never reused.
  KMEM_RACY void abandon(span_type* slab, size_t pages) noexcept {
    slab->slab.pool = &orphans_;
    orphaned_pages_.fetch_add(pages);
  }
  size_t orphaned_pages() const noexcept { return orphaned_pages_.load<relaxed>(); }

  /// Finishes a few of the frees that could not have their lock.
  KMEM_NOINLINE void collect_deferred(access& a) noexcept {
    for (unsigned left = most_frees / 4; left != 0 && !a.balked(); --left) {
      loose_block* b = deferred_.pop(a);
      if (b == nullptr) return;
      deallocate(a, b);
    }
  }

 private:
  struct loose_block {
    loose_block* next;
  };

  // Holes in borrowed slabs are memory that the host could use.
  static constexpr size_t holes_to_heal = TakesSmallLoans<P> ? 256 << 10 : 1 << 20;

  [[noreturn]] KMEM_COLD static void fail_as_no_block(const void* p, size_t size) noexcept {
    if (size == 0) die<P>("free of %p: the address is not the start of a block", p);
    die<P>("free of %p: it is no block of size %zu in this heap: a wrong size, a double free, or a wild pointer", p,
           size);
  }

  auto order() noexcept {
    if constexpr (IsHardened<Options>) {
      static_assert(requires { uint64_t{P::random_seed()}; }, "kmem: a hardened heap needs the hook random_seed");
      if (KMEM_UNLIKELY(seed_.load<relaxed>() == 0))
        seed_.store<relaxed>(static_cast<size_t>(shuffled::mix(P::random_seed())) | 1);
      return shuffled{seed_.load<relaxed>() ^ shuffled::mix(refills_.fetch_add(1))};
    } else {
      return rising{};
    }
  }

  /// Neighbours in a batch mostly share a slab, which cannot go while its pool is locked.
  struct recent_slab {
    span_type* slab = nullptr;
    uintptr_t start = 0;
    size_t bytes = 0;
  };

  KMEM_WARM void put(pool_type& pool, void* p, recent_slab& recent, span_type*& emptied) noexcept {
    if (address_of(p) - recent.start >= recent.bytes) {
      const auto [head, is_slab, start] = pages_.find(p);
      if (KMEM_UNLIKELY(!is_slab || pool_of(head) != &pool)) fail_as_no_block(p, pool.block_size);
      recent = {head, address_of(start), head->slab_pages * P::page_size};
    }
    span_type* slab = recent.slab;
    const auto result = pool.put(slab, address_of(p) - recent.start);
    if (KMEM_UNLIKELY(pool.is_healing())) pool.count_healing(slab, supply_.epoch());
    if (KMEM_LIKELY(result == pool_type::result::freed)) return;
    if (result == pool_type::result::no_block) fail_as_no_block(p, pool.block_size);
    if (result == pool_type::result::free_already) {
      die<P>("free of %p: double free: the block of size %zu is already free", p, pool.block_size);
    }
    slab->next = emptied;
    emptied = slab;
  }

  size_t take_from_slabs(access& a, const request_type& r, void** out, size_t wanted) noexcept {
    pool_type& pool = *r.pool;
    if (const locked guard(a, pool.lock); guard) {
      return pool.take(a, out, wanted, supply_.epoch(), order(),
                       [&](const span_type* slab) { return supply_.shuns(slab, r.pages); });
    }
    *out = deferred_.pop_if(a, [&](const loose_block* b) {
      const auto found = pages_.find(b);
      return found.is_slab && pool_of(found.head) == &pool && !supply_.shuns(found.head, r.pages);
    });
    return *out != nullptr ? 1 : 0;
  }

  size_t build_slab(access& a, const request_type& r, span_type* slab, void** out, size_t wanted) noexcept {
    pool_type& pool = *r.pool;
    const size_t blocks = pool.format(slab, r.pages.emergency);
    Observer::on_slab(pool, slab, blocks);
    if (IsHardened<Options> && !pages_.is_directory(slab->home())) {
      __builtin_memset(static_cast<void*>(&slab->home().cell_for(slab->address())), 0,
                       (pool.is_huge() ? size_t{1} : size_t{slab->slab_pages}) * (P::page_size / cell_reach));
    }
    pages_.mark(slab, pool.is_huge() ? 1 : slab->slab_pages, use::slab, pool.bin < first_large_bin ? pool.bin : 0);
    auto picks = order();
    const size_t taken = pool.take_from(slab, out, wanted, picks);
    if (slab->free_blocks == 0) return taken;
    if (const locked guard(a, pool.lock); guard) {
      pool.adopt(slab);
    } else {
      // A full slab needs no list, so make it one, and treat its blocks as frees that could not have the lock.
      loose_block* chain = nullptr;
      for (void* p = nullptr; pool.take_from(slab, &p, 1) != 0;) chain = new (at{p}) loose_block{chain};
      while (loose_block* loose = chain) {
        chain = loose->next;
        deferred_.push(a, loose);
      }
    }
    supply_.note_free_blocks(a, pool.zone);
    return taken;
  }

  void release_slab(access& a, pool_type& pool, span_type* slab) noexcept {
    const size_t count = pool.pages_of(slab), blocks = pool.blocks_of(slab);
    if (!pool.internal) Observer::on_release(slab->address(), pool.block_size, blocks, pool.name);
    pages_.mark(slab, pool.is_huge() ? 1 : count, use::none, 0);
    pool.count_released(count, blocks);
    supply_.give(a, slab, count);
  }

  pages_type& pages_;
  Supply& supply_;
  deferred<P, loose_block> deferred_;
  alignas(hooks<P>::line) atomic<size_t> run_count_;
  atomic<size_t> run_pages_;
  atomic<size_t> orphaned_pages_;
  atomic<size_t> seed_, refills_;  // of a hardened heap
  pool_type orphans_;
  pool_type pools_[hooks<P>::zone_count][slab_classes];
};

}  // namespace kmem::detail
