#pragma once

#include <kmem/support/request.hpp>

namespace kmem {

/// Decides what a block holds when it is handed out and after it is given back.
template <class P>
concept ZeroPolicy = requires(P& policy, block b) {
  { policy.on_allocate(b) } noexcept;
  { policy.on_deallocate(b) } noexcept;
};

/// The block may hold anything, another user's secrets included.
struct uninitialized {
  KMEM_INLINE static void on_allocate(block) noexcept {}
  KMEM_INLINE static void on_deallocate(block) noexcept {}
};

struct zeroed {
  KMEM_INLINE static void on_allocate(block b) noexcept {
    if (!b.known_zero) __builtin_memset(b.data, 0, b.size);
  }
  KMEM_INLINE static void on_deallocate(block) noexcept {}
};

/// Zeroed, and wiped when it is freed.
struct scrubbed : zeroed {
  KMEM_INLINE static void on_deallocate(block b) noexcept {
    __builtin_memset(b.data, 0, b.size);
    __asm__ volatile("" : : "r"(b.data) : "memory");  // the optimiser must assume that the zeroes are read
  }
};

}  // namespace kmem
