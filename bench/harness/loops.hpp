// The timed loops. Each is compiled once for each allocator, from this one text, with the allocator's calls in line.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <span>

#include "trace/event.hpp"

namespace bench {

inline constexpr std::size_t bulk_blocks = 32;

struct slot {
  void* block;
  std::size_t size;
};

/// Replace the block in this slot by one of this size.
struct step {
  std::uint32_t index;
  std::uint32_t size;
};

/// The same value, of which the optimiser now knows nothing. It costs no instruction.
template <class T>
[[gnu::always_inline]] inline T hidden(T value) {
  asm volatile("" : "+r"(value));
  return value;
}

/// Writes the first byte. The clobber stands for the caller's work, across which the allocator's state cannot stay
/// in registers.
[[gnu::always_inline]] inline void* used(void* block) {
  *static_cast<char*>(block) = 1;
  asm volatile("" : "+r"(block) : : "memory");
  return block;
}

/// `Zeroes` says that every block from `Allocator::allocate` is already zero.
template <class Allocator, bool Zeroes>
struct loops {
  static void pair(std::size_t size, std::size_t count) {
    for (; count != 0; --count) {
      void* block = used(Allocator{}.allocate(hidden(size)));
      Allocator{}.deallocate(block, hidden(size));
    }
  }

  static void burst(std::size_t size, std::span<void*> blocks) {
    for (void*& block : blocks) block = used(Allocator{}.allocate(hidden(size)));
    for (void* block : blocks) Allocator{}.deallocate(block, hidden(size));
  }

  /// By the allocator's bulk calls if it has them, and else one block at a time.
  static void bulk(std::size_t size, std::size_t rounds) {
    void* blocks[bulk_blocks];
    for (; rounds != 0; --rounds) {
      if constexpr (requires { Allocator{}.allocate_bulk(size, blocks, bulk_blocks); }) {
        if (!Allocator{}.allocate_bulk(hidden(size), blocks, hidden(bulk_blocks))) std::abort();
        for (void* block : blocks) used(block);
        Allocator{}.deallocate_bulk(hidden(size), blocks, hidden(bulk_blocks));
      } else {
        burst(size, blocks);
      }
    }
  }

  static void churn(slot* slots, std::span<const step> script) {
    for (const step next : script) {
      slot& victim = slots[next.index];
      Allocator{}.deallocate(victim.block, victim.size);
      victim = {used(Allocator{}.allocate(next.size)), next.size};
    }
  }

  static void replay(void** blocks, std::span<const trace::event> events) {
    for (const trace::event& e : events) {
      if (e.what == trace::action::free) {
        Allocator{}.deallocate(blocks[e.slot], e.size);
      } else {
        blocks[e.slot] = used(allocate_as(e));
      }
    }
  }

  static void fill(std::span<slot> slots, const std::uint32_t* sizes) {
    for (slot& empty : slots) {
      const std::size_t size = *sizes++;
      empty = {used(Allocator{}.allocate(size)), size};
    }
  }

  /// Reads each block's first byte before it frees it.
  static void drain(std::span<const slot> slots) {
    for (const slot full : slots) {
      hidden(*static_cast<const char*>(full.block));
      Allocator{}.deallocate(full.block, full.size);
    }
  }

  static void deallocate(void* block, std::size_t size) { Allocator{}.deallocate(block, size); }

  [[gnu::always_inline]] static void* allocate_as(const trace::event& e) {
    if constexpr (requires { Allocator{}.allocate_as(e); }) {
      return Allocator{}.allocate_as(e);
    } else {
      // Hidden, or the compiler would turn malloc and memset into calloc.
      void* block = hidden(Allocator{}.allocate(e.size));  // NOLINT(clang-analyzer-unix.Malloc): the same pointer
      if (!Zeroes && e.what == trace::action::allocate_zeroed) std::memset(block, 0, e.size);
      return block;
    }
  }
};

}  // namespace bench
