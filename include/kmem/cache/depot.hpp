#pragma once

#include <kmem/platform/lock.hpp>

namespace kmem::detail {

struct magazine {
  static constexpr size_t rounds = 254;  // with the header, 256 words

  magazine* next = nullptr;
  size_t count = 0;
  void* blocks[rounds];
};

/// The free blocks of one kind that CPUs pass to each other: a stack of magazines, all full but the first.
/// Pointers are copied in and out, so bins of any capacity share it.
template <class P>
class alignas(hooks<P>::line) depot {
 public:
  /// May be read without the lock.
  size_t count() const noexcept { return count_.load<relaxed>(); }
  size_t magazines() const noexcept { return magazines_.load<relaxed>(); }

  size_t take(access<P>& a, void** out, size_t wanted) noexcept {
    if (count() == 0) return 0;
    const locked guard(a, lock_);
    if (!guard || loaded_ == nullptr) return 0;
    magazine* m = loaded_;
    const size_t taken = lesser(wanted, m->count);
    m->count -= taken;
    __builtin_memcpy(out, m->blocks + m->count, taken * sizeof(void*));
    if (m->count == 0) push(empty_, pop(loaded_));
    count_.store<relaxed>(count() - taken);
    return taken;
  }

  /// Stores as many blocks as its magazines hold. It keeps `spare`, if given one and able to lock, and sets it to null.
  size_t put(access<P>& a, void* const* blocks, size_t offered, magazine*& spare) noexcept {
    const locked guard(a, lock_);
    if (!guard) return 0;
    if (spare != nullptr) {
      push(empty_, spare);
      spare = nullptr;
      magazines_.store<relaxed>(magazines_.own_value() + 1);
    }
    size_t stored = 0;
    while (stored != offered) {
      if (loaded_ == nullptr || loaded_->count == magazine::rounds) {
        if (empty_ == nullptr) break;
        push(loaded_, pop(empty_));
      }
      const size_t n = lesser(offered - stored, magazine::rounds - loaded_->count);
      __builtin_memcpy(loaded_->blocks + loaded_->count, blocks + stored, n * sizeof(void*));
      loaded_->count += n;
      stored += n;
    }
    count_.store<relaxed>(count() + stored);
    return stored;
  }

  /// Takes out one magazine with its blocks. The empty ones come last.
  magazine* detach(access<P>& a) noexcept {
    const locked guard(a, lock_);
    if (!guard || magazines() == 0) return nullptr;
    magazine* m = pop(loaded_ != nullptr ? loaded_ : empty_);
    count_.store<relaxed>(count() - m->count);
    magazines_.store<relaxed>(magazines_.own_value() - 1);
    return m;
  }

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

  lock_of<P> lock_{};
  magazine* loaded_ = nullptr;
  magazine* empty_ = nullptr;
  atomic<size_t> count_;
  atomic<size_t> magazines_;
};

}  // namespace kmem::detail
