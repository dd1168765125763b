#pragma once

#include <kmem/slab/slab_pool.hpp>

namespace kmem::detail {

/// Objects that are free but still constructed, and that no cache could keep. They wait to be used again, or for a
/// caller that may run their destructor.
///
/// Adding one must never fail, and may not write to it. So each is a bit in its slab's annex, and the queue is of
/// slabs.
template <class P>
class object_queue {
  using span_type = span<P::page_size>;

  struct entry {
    entry* next;
    // Set after the bit, and a taker takes no more bits than this says. So the slab outlives every `add`.
    atomic<uint32_t> count;

    atomic<uint32_t>* bits() noexcept { return &count + 1; }
  };

 public:
  static constexpr uint8_t annex_head = sizeof(void*) + sizeof(uint32_t);

  size_t count() const noexcept { return count_.load(); }

  static bool has(const slab_pool<P>& pool, span_type* slab, char* start, size_t index) noexcept {
    return (entry_of(pool, slab, start)->bits()[index / 32].load() >> index % 32 & 1) != 0;
  }

  /// False if the object is there already.
  bool add(const slab_pool<P>& pool, span_type* slab, char* start, size_t index) noexcept {
    entry* e = entry_of(pool, slab, start);
    const uint32_t bit = uint32_t{1} << index % 32;
    if ((e->bits()[index / 32].fetch_or(bit) & bit) != 0) return false;
    count_.fetch_add(1);
    if (e->count.fetch_add(1) == 0) slabs_.push(e);
    return true;
  }

  /// Takes up to `wanted` objects of the foremost slab, if `accepts(slab)`. `slab_at(p)` gives the slab whose pages
  /// hold `p`, or null.
  template <class SlabAt, class Accepts>
  size_t take(access& a, slab_pool<P>& pool, void** out, size_t wanted, SlabAt slab_at, Accepts accepts) noexcept {
    if (slabs_.empty()) return 0;
    const locked guard(a, pool.lock);
    entry* e = guard ? slabs_.pop() : nullptr;
    if (e == nullptr) return 0;
    span_type* slab = slab_at(e);
    if (slab == nullptr) {
      constexpr size_t annex = offsetof(span_type, slab) + sizeof(void*) + sizeof(uintptr_t);
      slab = reinterpret_cast<span_type*>(reinterpret_cast<char*>(e) - annex);
    }
    if (!accepts(slab)) return slabs_.push(e), 0;
    const auto count = static_cast<uint32_t>(lesser<size_t>(wanted, e->count.load()));
    for (size_t taken = 0, word = 0; taken != count; ++word) {
      uint32_t cleared = 0;
      for (uint32_t bits = e->bits()[word].load(); bits != 0 && taken != count; bits &= bits - 1) {
        cleared |= bits & (0 - bits);
        out[taken++] = slab->address() + (word * 32 + trailing_zeros(bits)) * pool.block_size;
      }
      e->bits()[word].fetch_and(~cleared);
    }
    count_.fetch_sub(count);
    if (e->count.fetch_sub(count) != count) slabs_.push(e);
    return count;
  }

 private:
  static entry* entry_of(const slab_pool<P>& pool, span_type* slab, char* start) noexcept {
    return reinterpret_cast<entry*>(pool.annex_of(slab, start, pool.blocks_of(slab)));
  }

  inbox<entry> slabs_;
  atomic<size_t> count_;
};

}  // namespace kmem::detail
