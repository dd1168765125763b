#pragma once

#include <kmem/platform/lock.hpp>

namespace kmem::detail {

struct magazine {
  static constexpr size_t rounds = 510;  // with the header, 512 words

  magazine* next = nullptr;
  size_t count = 0;
  void* blocks[rounds];
};

/// The free blocks of one kind that CPUs pass to each other: a stack of magazines, all full but the first.
/// Pointers are copied in and out, so bins of any capacity share it.
template <class P>
class alignas(hooks<P>::line) depot {
 public:
  // These may be read without the lock.
  size_t count() const noexcept { return count_.load<relaxed>(); }
  size_t capacity() const noexcept { return capacity_.load<relaxed>(); }

  size_t take(access& a, void** out, size_t wanted) noexcept {
    if (count() == 0) return 0;
    const locked guard(a, lock_);
    size_t taken = 0;
    while (guard && taken != wanted && loaded_ != nullptr) {
      const size_t n = lesser(wanted - taken, loaded_->count);
      loaded_->count -= n;
      __builtin_memcpy(out + taken, loaded_->blocks + loaded_->count, n * sizeof(void*));
      if (loaded_->count == 0) push(empty_, pop(loaded_));
      taken += n;
      count_.store<relaxed>(count() - n);
      least_ = lesser(least_, count());
    }
    return taken;
  }

  /// What a caller brings to make room. The depot zeroes what it takes over.
  struct gift {
    size_t capacity = 0;
    magazine* spare = nullptr;
  };

  /// The room that `offered` more blocks would lack. A hint, as it takes no lock.
  size_t lacks_capacity(size_t offered) const noexcept { return saturating_sub(count() + offered, capacity()); }
  bool lacks_magazine(size_t offered) const noexcept { return count() + offered > slots_.load<relaxed>(); }

  /// Stores as many blocks as it has room for, from the front.
  size_t put(access& a, void* const* blocks, size_t offered, gift& g) noexcept {
    const locked guard(a, lock_);
    if (!guard) return 0;
    capacity_.store<relaxed>(capacity() + g.capacity);
    if (g.spare != nullptr) {
      push(empty_, g.spare);
      slots_.store<relaxed>(slots_.load<relaxed>() + magazine::rounds);
    }
    g = {};
    offered = lesser(offered, lesser(capacity(), slots_.load<relaxed>()) - count());
    for (size_t stored = 0; stored != offered;) {
      if (loaded_ == nullptr || loaded_->count == magazine::rounds) push(loaded_, pop(empty_));
      const size_t n = lesser(offered - stored, magazine::rounds - loaded_->count);
      __builtin_memcpy(loaded_->blocks + loaded_->count, blocks + stored, n * sizeof(void*));
      loaded_->count += n;
      stored += n;
    }
    count_.store<relaxed>(count() + offered);
    most_ = greater(most_, count());
    return offered;
  }

  /// Begins a new period. Returns the capacity that the last one needed: the span between its fewest blocks and its
  /// most. The rest was no part of the working set, as in Bonwick and Adams.
  size_t age(access& a) noexcept {
    const locked guard(a, lock_);
    if (!guard) return capacity();
    const size_t used = most_ - least_;
    least_ = most_ = count();
    return used;
  }

  /// Gives up the capacity beyond `keep` that holds no block, and one magazine that is then spare.
  gift shrink(access& a, size_t keep) noexcept {
    const locked guard(a, lock_);
    if (!guard) return {};
    gift g{saturating_sub(capacity(), greater(keep, count()))};
    capacity_.store<relaxed>(capacity() - g.capacity);
    least_ = most_ = count();
    if (empty_ != nullptr && slots_.load<relaxed>() - magazine::rounds >= capacity()) {
      g.spare = pop(empty_);
      slots_.store<relaxed>(slots_.load<relaxed>() - magazine::rounds);
    }
    return g;
  }

  bool is_bare() const noexcept { return capacity() == 0 && slots_.load<relaxed>() == 0; }

 private:
  static magazine* pop(magazine*& stack) noexcept {
    magazine* m = stack;
    stack = m->next;
    return m;
  }

  static void push(magazine*& stack, magazine* m) noexcept {
    m->next = stack;
    stack = m;
  }

  heap_lock<P> lock_;
  magazine* loaded_ = nullptr;
  magazine* empty_ = nullptr;
  atomic<size_t> count_;
  atomic<size_t> capacity_;  // what the budget has granted
  atomic<size_t> slots_;     // in its magazines
  size_t least_ = 0, most_ = 0;
};

}  // namespace kmem::detail
