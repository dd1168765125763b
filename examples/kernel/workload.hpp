// What the checks share.
#pragma once

#include <sys/kmem.h>

#include "port.hpp"

inline constexpr uint64_t millisecond = 1000000, second = 1000 * millisecond;

inline constexpr kmem::request no_sleep{.up_to = kmem::effort::flush, .may_fail = true};

template <class Work>
void on_cpus(unsigned count, Work work) {
  scheduler::run_threads(count, [](void* self, unsigned cpu) { (*static_cast<Work*>(self))(cpu); }, &work);
}

template <class T>
class shared {
 public:
  operator T() const { return __atomic_load_n(&value_, __ATOMIC_SEQ_CST); }
  void operator=(T value) { __atomic_store_n(&value_, value, __ATOMIC_SEQ_CST); }
  void operator++() { __atomic_add_fetch(&value_, 1, __ATOMIC_SEQ_CST); }

 private:
  T value_{};
};

inline void nap() {
  const uint32_t word = 0;
  scheduler::wait(&word, 0, millisecond);
}

/// False if `holds()` is still false when the time is up.
template <class Condition>
bool within(uint64_t nanoseconds, Condition holds) {
  for (const uint64_t end = machine::now() + nanoseconds; !holds(); nap()) {
    if (machine::now() >= end) return false;
  }
  return true;
}

inline size_t total_capacity() { return heap.capacity(0) + heap.capacity(1); }

inline bool holds_only(const void* p, size_t size, size_t value) {
  const auto* bytes = static_cast<const unsigned char*>(p);
  while (size != 0 && bytes[size - 1] == value % 256) --size;
  return size == 0;
}

/// Blocks, chained through their first words.
class pile {
 public:
  static constexpr size_t usual_size = 2048;

  explicit pile(size_t block_size = usual_size) : size_(block_size) {}

  /// These two return the block, which may be null.
  void* add(int flags) { return keep(kmem_alloc(size_, flags)); }

  void* keep(void* p) {
    if (p == nullptr) return nullptr;
    *static_cast<void**>(p) = top_;
    return top_ = p;
  }

  size_t fill(size_t most = SIZE_MAX) {
    size_t count = 0;
    while (count < most && add(KM_NOSLEEP) != nullptr) ++count;
    return count;
  }

  void clear() {
    while (void* p = top_) {
      top_ = *static_cast<void**>(p);
      kmem_free(p, size_);
    }
  }

 private:
  size_t size_;
  void* top_ = nullptr;
};

/// Allocates and checks blocks of many sizes, each filled with a byte of its own.
inline bool churn(unsigned seed, int flags) {
  constexpr size_t count = 4;
  const auto size = [&](size_t i) { return 16 + (seed * 2654435761U >> (8 + i)) % (i == 0 ? 1500 : 100); };
  void* blocks[count];
  for (size_t i = 0; i < count; ++i) {
    blocks[i] = kmem_alloc(size(i), flags);
    if (blocks[i] != nullptr) __builtin_memset(blocks[i], static_cast<int>(seed + i), size(i));
  }
  bool intact = true;
  for (size_t i = 0; i < count; ++i) {
    if (blocks[i] == nullptr) continue;
    intact = intact && holds_only(blocks[i], size(i), seed + i);
    kmem_free(blocks[i], size(i));
  }
  return intact;
}
