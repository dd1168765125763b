// Traffic for a heap under test, which notices a block that is handed out twice.
#pragma once

#include <kmem/conformance/rig.hpp>

namespace kmem::detail::conformance {

inline constexpr request without_sleep{.up_to = effort::flush, .may_fail = true};
inline constexpr request without_wait{.up_to = effort::reclaim, .may_fail = true};

/// Slots that any thread or interrupt swaps new blocks into, freeing what was there.
template <class Heap>
class exchange : immovable {
 public:
  exchange(Heap& h, findings& found) noexcept : heap_(h), found_(found) {}

  ~exchange() {
    for (atomic<uintptr_t*>& slot : slots_) retire(slot.exchange(nullptr));
  }

  /// False if the heap had no block.
  bool step(const request& terms) noexcept {
    const uint32_t serial = serial_.fetch_add(1);
    const uint32_t dice = (serial ^ serial >> 7) * 2654435761U;
    // Mostly small, with enough large ones to reach the slabs and the pages.
    const size_t words = 3 + (dice >> 8) % (dice >> 28 == 0 ? 9000 / sizeof(uintptr_t) : 32);
    auto* p = static_cast<uintptr_t*>(heap_.allocate(words * sizeof(uintptr_t), terms));
    if (p == nullptr) return false;
    p[0] = words;
    for (size_t i = 1; i < words; ++i) p[i] = serial;
    retire(slots_[(dice >> 20) % slot_count].exchange(p));
    return true;
  }

 private:
  static constexpr size_t slot_count = 32;

  void retire(uintptr_t* p) noexcept {
    if (p == nullptr) return;
    const size_t words = p[0];
    bool intact = words >= 3 && words * sizeof(uintptr_t) <= heap_.usable_size(p);
    for (size_t i = 2; intact && i < words; ++i) intact = p[i] == p[1];
    found_.expect(intact, "a live block was overwritten");
    p[0] = 0;  // a second owner will notice
    if (intact) heap_.deallocate(p, words * sizeof(uintptr_t));
  }

  Heap& heap_;
  findings& found_;
  atomic<uint32_t> serial_;
  atomic<uintptr_t*> slots_[slot_count];
};

/// Blocks of one size, chained through their first words, and freed at the end of a scope.
template <class Heap>
class hoard : immovable {
 public:
  static constexpr size_t block_size = 1024;

  explicit hoard(Heap& h) noexcept : heap_(h) {}
  ~hoard() { clear(); }

  bool add(const request& terms) noexcept {
    void* p = heap_.allocate(block_size, terms);
    if (p != nullptr) first_ = new (at{p}) link{first_};
    return p != nullptr;
  }

  /// Takes blocks until there are none, and returns how many.
  size_t fill(const request& terms) noexcept {
    size_t count = 0;
    while (add(terms)) ++count;
    return count;
  }

  void clear() noexcept {
    while (link* l = first_) {
      first_ = l->next;
      heap_.deallocate(l, block_size);
    }
  }

 private:
  struct link {
    link* next;
  };

  Heap& heap_;
  link* first_ = nullptr;
};

/// Makes a heap of any size quick to fill, for a scope.
template <class Heap>
class confinement : immovable {
 public:
  explicit confinement(Heap& h) noexcept : heap_(h) {
    h.reap();
    h.set_limit(h.held() + 512 * Heap::page_size);
  }
  ~confinement() { heap_.set_limit(unlimited); }

 private:
  Heap& heap_;
};

}  // namespace kmem::detail::conformance
