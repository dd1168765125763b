#pragma once

#include <kmem/check/record.hpp>

namespace kmem::detail {

/// Delays the reuse of freed slots. A lock-free ring: whoever takes a slot out of its place owns it.
template <size_t Bytes>
class quarantine {
 public:
  size_t bytes() const noexcept { return bytes_.load<relaxed>(); }

  /// Adds a slot, and passes older ones to `evict` until `most` bytes are left. The new one stays, however large.
  template <class Evict>
  void add(record& r, size_t most, Evict evict) noexcept {
    bytes_.fetch_add(cost_of(r));
    const size_t newest = added_.fetch_add(1);
    replace(newest, &r, evict);
    while (bytes() > most) {
      size_t seen = oldest_.load();
      if (newest - seen - 1 > SIZE_MAX / 2) return;  // nothing older is left
      const size_t next = newest - seen >= places ? newest - places + 1 : seen;
      if (oldest_.compare_exchange(seen, next + 1)) replace(next, nullptr, evict);
    }
  }

  /// Evicts the slot at `next` or beyond, which starts at 0. False when done.
  template <class Evict>
  bool shed(size_t& next, Evict evict) noexcept {
    if (bytes_.load() == 0) return false;
    while (next != places && ring_[next].template load<relaxed>() == nullptr) ++next;
    if (next == places) return false;
    replace(next++, nullptr, evict);
    return true;
  }

 private:
  // Enough for the byte limit to rule when slots average 256 bytes.
  static constexpr size_t places = next_power_of_two(lesser<size_t>(greater<size_t>(Bytes / 256, 16), 1 << 16));

  // Kept in the record's spare word, where no damage to the facts can unbalance the count.
  static size_t cost_of(record& r) noexcept {
    const size_t cost = r.pad + r.size;
    r.link = reinterpret_cast<void*>(cost);
    return cost;
  }

  template <class Evict>
  void replace(size_t place, record* with, Evict evict) noexcept {
    if (record* old = ring_[place % places].exchange(with)) {
      bytes_.fetch_sub(address_of(old->link));
      evict(old);
    }
  }

  atomic<size_t> bytes_;
  atomic<size_t> added_;
  atomic<size_t> oldest_;
  atomic<record*> ring_[places];
};

template <>
class quarantine<0> {
 public:
  static size_t bytes() noexcept { return 0; }
  static void add(record& r, size_t, auto evict) noexcept { evict(&r); }
  static bool shed(size_t&, auto) noexcept { return false; }
};

}  // namespace kmem::detail
