#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

namespace explorer {

/// A first-in, first-out store buffer for each CPU, kept inside out: memory takes a store at once, and the buffer holds
/// the old value for the other CPUs to read. So nothing is written late, into memory that has been freed meanwhile.
class store_buffers {
 public:
  /// Hides a store to `word` from other CPUs until step `due`. Returns the place for the old value.
  void* delay(unsigned cpu, const void* word, uint64_t now, uint64_t due) {
    std::erase_if(stores_, [&](const store& s) { return s.due <= now; });
    for (const store& s : stores_) due = s.cpu == cpu ? std::max(due, s.due) : due;
    stores_.push_back({word, 0, due, cpu});
    return &stores_.back().old;
  }

  /// Where `cpu` reads `word` from.
  const void* source(unsigned cpu, const void* word, uint64_t now) const {
    for (const store& s : stores_) {
      if (s.word == word && s.cpu != cpu && s.due > now) return &s.old;
    }
    return word;
  }

  /// Gives the stores to one word a single order: before `cpu` writes it, another CPU's buffer drains that far.
  void take_over(unsigned cpu, const void* word) {
    const store* last = nullptr;
    for (const store& s : stores_) last = s.word == word && s.cpu != cpu ? &s : last;
    if (last == nullptr) return;
    for (store* s = stores_.data(); s <= last; ++s) s->due = s->cpu == last->cpu ? 0 : s->due;
  }

  void flush(unsigned cpu) {
    std::erase_if(stores_, [&](const store& s) { return s.cpu == cpu; });
  }

  void flush_all() { stores_.clear(); }

 private:
  struct store {
    const void* word;
    uint64_t old;
    uint64_t due;
    unsigned cpu;
  };

  std::vector<store> stores_;  // oldest first
};

}  // namespace explorer
