#pragma once

#include <kmem/platform/lock.hpp>

namespace kmem::detail {

/// Delays the reuse of freed slots. It keeps nothing in them, where a stray write could reach it.
template <class P, size_t Bytes>
class quarantine {
 public:
  size_t bytes() const noexcept { return bytes_.load<relaxed>(); }

  /// Adds a slot, and passes older ones to `evict` until `most` bytes are left. The new one stays, however large,
  /// unless the lock cannot be had.
  template <class Evict>
  void add(access<P>& a, void* slot, size_t size, size_t most, Evict evict) noexcept {
    for (bool more = true; more;) {
      void* old[batch];
      size_t count = 0;
      if (const locked guard(a, lock_); guard) {
        if (slot != nullptr && count_ == places) old[count++] = pop();
        if (slot != nullptr) push({slot, size});
        while (count != batch && count_ > 1 && bytes() > most) old[count++] = pop();
      } else if (slot != nullptr) {
        old[count++] = slot;
      }
      slot = nullptr;
      more = count == batch;
      for (size_t i = 0; i < count; ++i) evict(old[i]);
    }
  }

  size_t count(access<P>& a) noexcept {
    const locked guard(a, lock_);
    return guard ? count_ : 0;
  }

  /// The oldest slot, or null.
  void* take(access<P>& a) noexcept {
    const locked guard(a, lock_);
    return guard && count_ != 0 ? pop() : nullptr;
  }

 private:
  // Enough for the byte limit to rule when slots average 256 bytes.
  static constexpr size_t places = next_power_of_two(lesser<size_t>(greater<size_t>(Bytes / 256, 16), 1 << 16));
  static constexpr size_t batch = 8;

  struct entry {
    void* slot;
    size_t size;
  };

  void push(entry e) noexcept {
    ring_[(oldest_ + count_++) % places] = e;
    bytes_.store<relaxed>(bytes() + e.size);
  }

  void* pop() noexcept {
    const entry e = ring_[oldest_++ % places];
    --count_;
    bytes_.store<relaxed>(bytes() - e.size);
    // A slot is checked soon after it leaves, and by now it is cold.
    const entry soon = ring_[(oldest_ + 2) % places];
    for (size_t i = 0; i < lesser<size_t>(soon.size, 512); i += 64)
      prefetch_for_write(static_cast<char*>(soon.slot) + i);
    return e.slot;
  }

  lock_of<P> lock_{};
  atomic<size_t> bytes_;
  size_t oldest_ = 0;
  size_t count_ = 0;
  entry ring_[places]{};
};

template <class P>
class quarantine<P, 0> {
 public:
  static size_t bytes() noexcept { return 0; }
  static void add(access<P>&, void* slot, size_t, size_t, auto evict) noexcept { evict(slot); }
  static size_t count(access<P>&) noexcept { return 0; }
  static void* take(access<P>&) noexcept { return nullptr; }
};

}  // namespace kmem::detail
