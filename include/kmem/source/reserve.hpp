// The reserve of a `reserve_pool`. It takes no lock, so that an interrupt never waits for the code that it interrupted.
#pragma once

#include <kmem/source/slab.hpp>

namespace kmem::detail {

/// A count from which a caller takes a ticket, if there is one. It may be below zero.
class tickets {
 public:
  bool take() noexcept {
    for (intptr_t left = count_.load(); left > 0;) {
      if (count_.compare_exchange(left, left - 1)) return true;
    }
    return false;
  }
  void add(intptr_t change) noexcept { count_.fetch_add(change); }
  intptr_t count() const noexcept { return count_.load(); }

 private:
  atomic<intptr_t> count_;
};

/// A row of places for pointers, which follow it in memory. A ticket is issued only after its place has been filled or
/// emptied, so whoever holds one is sure to find such a place.
class shelf : immovable {
 public:
  explicit shelf(size_t length) noexcept : length_(length) {
    for (size_t i = 0; i != length; ++i) ::new (at{places() + i}) atomic<void*>;
    vacant_.add(static_cast<intptr_t>(length));
  }

  static size_t bytes_for(size_t length) noexcept { return sizeof(shelf) + length * sizeof(void*); }
  size_t length() const noexcept { return length_; }
  size_t count() const noexcept { return static_cast<size_t>(filled_.count()); }

  void* take() noexcept {
    if (!filled_.take()) return nullptr;
    for (size_t i = last_.load<relaxed>();; i = (i != 0 ? i : length_) - 1) {
      void* p = places()[i].load() != nullptr ? places()[i].exchange(nullptr) : nullptr;
      if (p == nullptr) continue;
      last_.store<relaxed>(i);
      vacant_.add(1);
      return p;
    }
  }

  bool put(void* p) noexcept {
    if (!vacant_.take()) return false;
    for (size_t i = last_.load<relaxed>();; i = i + 1 != length_ ? i + 1 : 0) {
      if (void* none = nullptr; !places()[i].compare_exchange(none, p)) continue;
      last_.store<relaxed>(i);
      filled_.add(1);
      return true;
    }
  }

  bool holds(const void* p) noexcept {
    for (size_t i = 0; i != length_; ++i) {
      if (places()[i].load() == p) return true;
    }
    return false;
  }

  shelf* next = nullptr;

 private:
  atomic<void*>* places() noexcept { return reinterpret_cast<atomic<void*>*>(this + 1); }

  size_t length_;
  tickets filled_, vacant_;
  atomic<size_t> last_;  // used as the top of a stack, which keeps the searches short
};

/// Growth adds a shelf, and none goes before the reserve does. So a resize needs nothing of those who use them.
template <auto& Heap>
class element_reserve : immovable {
 public:
  constexpr element_reserve() noexcept = default;

  ~element_reserve() {
    while (shelf* s = shelves_.load()) {
      shelves_.store(s->next);
      Heap.deallocate(s, shelf::bytes_for(s->length()));
    }
  }

  // These two are for one caller at a time.

  bool make_shelves_for(size_t count, const request& terms) noexcept {
    size_t places = 0;
    for (const shelf* s = shelves_.load(); s != nullptr; s = s->next) places += s->length();
    if (count <= places) return true;
    if (count > INTPTR_MAX / sizeof(void*)) return false;
    const size_t length = greater(count - places, places / 2);
    void* memory = Heap.allocate(shelf::bytes_for(length), terms);
    if (memory == nullptr) return false;
    auto* added = ::new (at{memory}) shelf(length);
    added->next = shelves_.load();
    shelves_.store(added);
    return true;
  }

  void set_size(size_t count) noexcept { room_.add(static_cast<intptr_t>(count - size_.exchange(count))); }

  size_t size() const noexcept { return size_.load(); }
  bool has_room() const noexcept { return room_.count() > 0; }
  bool is_overfull() const noexcept { return room_.count() < 0; }

  size_t count() const noexcept {
    size_t sum = 0;
    for (const shelf* s = shelves_.load(); s != nullptr; s = s->next) sum += s->count();
    return sum;
  }

  bool holds(const void* p) const noexcept {
    for (shelf* s = shelves_.load(); s != nullptr; s = s->next) {
      if (s->holds(p)) return true;
    }
    return false;
  }

  void* take() noexcept {
    for (shelf* s = shelves_.load(); s != nullptr; s = s->next) {
      if (void* p = s->take()) return room_.add(1), p;
    }
    return nullptr;
  }

  /// If this succeeds, `put` must follow.
  bool claim_place() noexcept { return room_.take(); }

  /// Some shelf has a vacancy at every moment, though others may move it while this looks.
  void put(void* p) noexcept {
    for (shelf* s = shelves_.load(); !s->put(p);) s = s->next != nullptr ? s->next : shelves_.load();
  }

 private:
  atomic<shelf*> shelves_;
  atomic<size_t> size_;
  tickets room_;  // the size, less the places that are filled or claimed
};

}  // namespace kmem::detail
