#pragma once

#include <kmem/cache/section.hpp>

namespace kmem::detail {

/// Delays the reuse of freed slots. It keeps nothing in them, where a stray write could reach it.
template <class P, size_t Bytes>
class alignas(hooks<P>::line) quarantine_ring {
 public:
  size_t bytes() const noexcept { return bytes_.load<relaxed>(); }

  /// Adds a slot, and passes older ones to `evict` until `most` bytes are left. The new one stays, however large,
  /// unless the lock cannot be had.
  template <class Evict>
  void add(access& a, void* slot, size_t size, size_t most, Evict evict) noexcept {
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

  size_t count(access& a) noexcept {
    const locked guard(a, lock_);
    return guard ? count_ : 0;
  }

  /// The oldest slot, or null.
  void* take(access& a) noexcept {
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

  heap_lock<P> lock_;
  atomic<size_t> bytes_;
  size_t oldest_ = 0;
  size_t count_ = 0;
  entry ring_[places]{};
};

/// A few rings, so that CPUs rarely share a lock.
template <class P, size_t Bytes, unsigned MostRings>
class quarantine {
 public:
  size_t bytes() const noexcept {
    size_t sum = 0;
    for (const auto& ring : rings_) sum += ring.bytes();
    return sum;
  }

  /// `most` bounds all the rings together.
  template <class Evict>
  void add(access& a, const cpu_state& cpu, void* slot, size_t size, size_t most, Evict evict) noexcept {
    auto& ring = rings_[address_of(&cpu) / 64 % ring_count];
    if (bytes_elsewhere_matter(most)) most = saturating_sub(most, bytes() - ring.bytes());
    ring.add(a, slot, size, lesser(most, Bytes), evict);
  }

  template <class Core>
  void flush(Core& core, bool may_wait) noexcept {
    for (auto& ring : rings_) {
      // Bounded, since other CPUs may be adding as fast as this one takes.
      size_t left = 0;
      if (ring.bytes() != 0) insist_if(may_wait, core, [&](access& a) { left = ring.count(a); });
      for (; left != 0; --left) {
        insist_if(may_wait, core, [&](access& a) {
          if (void* slot = ring.take(a)) core.slabs.deallocate(a, slot);
        });
      }
    }
  }

 private:
  static constexpr size_t ring_count = HasCpuStorage<P> ? MostRings : lesser(hooks<P>::cpu_count, MostRings);

  // To look at the other rings is to take their cache lines.
  static bool bytes_elsewhere_matter(size_t most) noexcept { return most < ring_count * Bytes; }

  quarantine_ring<P, Bytes> rings_[ring_count];
};

template <class P, unsigned MostRings>
class quarantine<P, 0, MostRings> {
 public:
  static size_t bytes() noexcept { return 0; }
  static void add(access&, const cpu_state&, void* slot, size_t, size_t, auto evict) noexcept { evict(slot); }
  static void flush(auto&, bool) noexcept {}
};

}  // namespace kmem::detail
