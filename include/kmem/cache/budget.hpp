#pragma once

#include <kmem/platform/hooks.hpp>
#include <kmem/support/atomic.hpp>

namespace kmem::detail {

/// The parts of the budget. Only small blocks may have all of it.
enum class share : uint8_t {
  small,
  large,        ///< They miss less often for their size.
  constructed,  ///< Objects with a destructor, which only some callers can turn back into memory.
};

/// The one budget from which every bin and depot draws its capacity, in bytes. `Supply` knows the heap's size.
template <class P, class Supply>
class cache_budget {
 public:
  constexpr explicit cache_budget(const Supply& supply) noexcept : supply_(supply) {}

  size_t granted() const noexcept { return of(share::small) + of(share::large) + of(share::constructed); }

  /// The bytes of the objects that wait for their destructor. They count against the budget.
  size_t queued() const noexcept { return queued_.load(); }
  void count_queued(size_t change) noexcept { queued_.fetch_add(change); }

  /// A floor, plus a quarter of what is live, or up to twice that where many CPUs are busy. Never over an eighth of
  /// the heap.
  KMEM_NOINLINE size_t total() const noexcept {
    // Caches are not full. Yet they must not pay for their own budget when they are.
    const size_t live =
        saturating_sub(supply_.held() * P::page_size, TakesSmallLoans<P> ? granted() : granted() / 4 * 3);
    const size_t earned =
        greater(live / 4, lesser(live / (per_busy_cpu / 2), busy_cpus_.load<relaxed>()) * per_busy_cpu);
    // In a tiny heap a class has a slab or two, and each cached block is likely to pin one.
    const size_t eighth = supply_.home_capacity() / 8 * P::page_size;
    return lesser(floor + earned, eighth < (96 << 10) ? lesser<size_t>(eighth, 20 << 10) : eighth);
  }

  KMEM_NOINLINE bool grant(size_t bytes, share part, size_t of_total) noexcept {
    // Interrupts may have queued any amount, and nobody may come to destruct it.
    if (granted() + lesser(queued_.load<relaxed>(), of_total / 2) + bytes > of_total) return false;
    // The larger a grant, the more room it must leave, or a few of the largest blocks would take it all.
    if (part == share::large && of(part) + 4 * bytes > lesser(of_total / 2, floor / 3 + of_total / 16)) return false;
    if (part == share::constructed && of(part) + queued_.load<relaxed>() + bytes > of_total / 2) return false;
    granted_[static_cast<unsigned>(part)].fetch_add(bytes);
    return true;
  }

  void take_back(size_t bytes, share part) noexcept { granted_[static_cast<unsigned>(part)].fetch_sub(bytes); }

  /// Whether it has shrunk so far below what is granted that even the bins in use must give some up.
  bool is_overdrawn(size_t of_total) const noexcept { return granted() > of_total + of_total / 4; }

  // A CPU is busy if it has made calls both before and after a round of ageing.
  void count_busy_cpu() noexcept {
    if constexpr (hooks<P>::multiprocessor) counting_.fetch_add(1);
  }
  void begin_round() noexcept {
    if constexpr (hooks<P>::multiprocessor) busy_cpus_.store<relaxed>(counting_.exchange(0));
  }

 private:
  // Enough for a kernel's whole working set of short-lived blocks. What a host lends in small loans, it wants back.
  static constexpr size_t floor = TakesSmallLoans<P> ? 2 << 20 : 8 << 20;

  // Enough for a few dozen classes to move hundreds of blocks under one lock.
  static constexpr size_t per_busy_cpu = 4 << 20;

  size_t of(share part) const noexcept { return granted_[static_cast<unsigned>(part)].template load<relaxed>(); }

  const Supply& supply_;
  alignas(hooks<P>::line) atomic<size_t> granted_[3];
  atomic<size_t> queued_;
  atomic<size_t> busy_cpus_;
  atomic<size_t> counting_;
};

}  // namespace kmem::detail
