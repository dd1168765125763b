// A source with run-time state, which knows every live block and notices a free that differs from its allocation.
#pragma once

#include <doctest/doctest.h>

#include <cstdlib>
#include <cstring>
#include <kmem/allocator.hpp>
#include <map>

namespace test {

struct ledger {
  std::map<void*, kmem::layout> live;
  size_t room = size_t{1} << 30;
  size_t wired = 0;
  bool may_wire = true;

  ledger() = default;
  ledger(const ledger&) = delete;
  ~ledger() { CHECK(live.empty()); }
};

/// Its blocks are dirty, and have no more alignment than was asked for.
struct ledger_source {
  static constexpr size_t page_size = 4096;
  static constexpr unsigned char dirt = 0xd1;
  ledger* book;

  kmem::block allocate(kmem::layout shape, const kmem::request&) const noexcept {
    void* start = nullptr;
    if (shape.size > book->room) return {};
    if (posix_memalign(&start, 16 * shape.alignment, shape.size + shape.alignment) != 0) std::abort();
    void* p = std::memset(static_cast<char*>(start) + shape.alignment, dirt, shape.size);
    book->room -= shape.size;
    book->live[p] = shape;
    return {p, shape.size};
  }

  void deallocate(void* p, kmem::layout shape, kmem::caller) const noexcept {
    const kmem::layout taken = book->live[p];
    CHECK(shape.size == taken.size);
    CHECK(shape.alignment == taken.alignment);
    book->live.erase(p);
    book->room += taken.size;
    std::free(static_cast<char*>(p) - taken.alignment);
  }

  bool wire(kmem::block b) const noexcept {
    if (book->may_wire) book->wired += b.size;
    return book->may_wire;
  }
  void unwire(kmem::block b) const noexcept { book->wired -= b.size; }
};

template <class Zero = kmem::uninitialized>
using ledger_allocator = kmem::allocator<kmem::no_sleep, Zero, kmem::aligned<1>, ledger_source>;

template <class Zero = kmem::uninitialized>
constexpr ledger_allocator<Zero> from(ledger& book) {
  return {.source = {&book}};
}

inline bool is_aligned(const void* p, size_t alignment) { return reinterpret_cast<uintptr_t>(p) % alignment == 0; }

}  // namespace test
