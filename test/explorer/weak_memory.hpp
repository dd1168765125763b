#pragma once

#include <algorithm>
#include <cstring>

#include "dice.hpp"
#include "failure.hpp"
#include "vector_clock.hpp"

namespace explorer {

struct word {
  void* address;
  unsigned size;

  uint64_t read() const {
    switch (size) {
      case 1: return read_as<uint8_t>();
      case 2: return read_as<uint16_t>();
      case 4: return read_as<uint32_t>();
      default: return read_as<uint64_t>();
    }
  }

 private:
  template <class T>
  T read_as() const {
    T value;
    std::memcpy(&value, address, sizeof value);
    return value;
  }
};

/// The atomics of C++20. Memory takes a store at once, and a short history of each word lets loads read older ones. So
/// nothing is written late, into memory that has been freed meanwhile.
///
/// Stores to a word, and sequentially consistent accesses, are ordered as they are run. A load then keeps every rule of
/// the standard if it goes no further back than:
/// - the last store that was made or read by anything that happens before it;
/// - if it is sequentially consistent, the last store that was made or read by another such access.
class weak_memory {
 public:
  /// Makes all that has happened known everywhere.
  void reset() {
    ++generation_;
    used_ = 0;
    settled_at_ = 0;
    for (unsigned cpu = 0; cpu != vector_clock::width; ++cpu) (clocks_[cpu] = {}).of[cpu] = 1;
  }

  const vector_clock& clock(unsigned cpu) const { return clocks_[cpu]; }
  void acquire(unsigned cpu, const vector_clock& from) { clocks_[cpu].join(from); }

  void release(unsigned cpu, vector_clock& into) {
    into.join(clocks_[cpu]);
    ++clocks_[cpu].of[cpu];
  }

  /// Lets time pass: no store so far is missed any more. That orders nothing.
  void settle(uint64_t now) { settled_at_ = now; }

  uint64_t load(unsigned cpu, word w, int order, uint64_t now) {
    history* h = find(w, w.read());
    if (h == nullptr) return w.read();
    const auto may_miss = [&](const store& s) {
      return now < s.due && s.made_at > settled_at_ && !(order == __ATOMIC_SEQ_CST && s.in_total_order) &&
             !s.known_to(clocks_[cpu]);
    };
    unsigned age = 0;
    while (age + 1 < std::min(h->count, depth) && may_miss(h->back(age))) ++age;
    return observe(cpu, h->back(age != 0 && roll.one_in(4) ? static_cast<unsigned>(roll.below(age)) : age), order);
  }

  /// The reading half of a read-modify-write, which is never stale.
  void load_newest(unsigned cpu, word w) {
    if (history* h = find(w, w.read())) observe(cpu, h->back(0), __ATOMIC_SEQ_CST);
  }

  /// Notes the store that has just replaced `old`. Other CPUs may miss it until step `due`.
  void stored(unsigned cpu, word w, uint64_t old, int order, uint64_t now, uint64_t due) {
    history* h = find(w, old);
    if (h == nullptr) h = &begin_history(w, old);
    ++h->count;
    store& s = h->back(0) = {w.read(), now, due, order == __ATOMIC_SEQ_CST, {}, {}};
    s.first_seen.of[cpu] = clocks_[cpu].of[cpu];
    // A read-modify-write has acquired what it replaces, so this carries a release sequence on.
    if (order != __ATOMIC_RELAXED) release(cpu, s.released);
  }

  /// Whether no load by this CPU could miss the word's last store.
  bool is_current(unsigned cpu, word w) {
    history* h = find(w, w.read());
    return h == nullptr || h->back(0).known_to(clocks_[cpu]);
  }

 private:
  static constexpr unsigned depth = 4;
  static constexpr unsigned most_words = 8192;

  struct store {
    uint64_t value, made_at, due;
    bool in_total_order;
    vector_clock first_seen;  // 0 for a CPU that has neither made nor read it
    vector_clock released;

    bool known_to(const vector_clock& reader) const {
      bool known = false;
      for (unsigned cpu = 0; cpu != vector_clock::width; ++cpu) {
        known |= static_cast<uint32_t>(first_seen.of[cpu] - 1) < static_cast<uint32_t>(reader.of[cpu]);
      }
      return known;
    }
  };

  struct history {
    unsigned size, count;
    store stores[depth];

    store& back(unsigned age) { return stores[(count - 1 - age) % depth]; }
  };

  struct entry {
    const void* address;
    uint32_t generation, index;
  };

  uint64_t observe(unsigned cpu, store& s, int order) {
    if (s.first_seen.of[cpu] == 0) s.first_seen.of[cpu] = clocks_[cpu].of[cpu];
    if (order != __ATOMIC_RELAXED) acquire(cpu, s.released);
    s.in_total_order |= order == __ATOMIC_SEQ_CST;
    return s.value;
  }

  entry& entry_of(word w) {
    size_t slot = reinterpret_cast<uintptr_t>(w.address) * 0x9e3779b97f4a7c15 >> 40;
    for (;; ++slot) {
      entry& e = table_[slot % std::size(table_)];
      if (e.generation != generation_ || e.address == w.address) return e;
    }
  }

  /// Null if the word has had no atomic store, or if a plain write has put its memory to a new use since.
  history* find(word w, uint64_t value) {
    const entry& e = entry_of(w);
    if (e.generation != generation_) return nullptr;
    history& h = histories_[e.index];
    return h.size == w.size && h.back(0).value == value ? &h : nullptr;
  }

  history& begin_history(word w, uint64_t value) {
    entry& e = entry_of(w);
    if (e.generation != generation_) {
      if (used_ == most_words) fail("a race stores to over %u atomic words, which is all that is simulated", used_);
      e = {w.address, generation_, used_++};
    }
    history& h = histories_[e.index];
    h.size = w.size;
    h.count = 1;
    h.back(0) = {value, 0, 0, false, {}, {}};
    return h;
  }

  vector_clock clocks_[vector_clock::width];
  entry table_[2 * most_words];
  history histories_[most_words];
  uint32_t generation_ = 0, used_ = 0;
  uint64_t settled_at_ = 0;
};

}  // namespace explorer
