// The words in which allocators, sources and heaps talk to each other.
#pragma once

#include <kmem/support/bits.hpp>

namespace kmem {

inline constexpr size_t unlimited = SIZE_MAX;
inline constexpr uint32_t no_timeout = UINT32_MAX;

/// Memory that was handed out, or none.
struct block {
  void* data = nullptr;
  size_t size = 0;
  bool known_zero = false;

  constexpr explicit operator bool() const noexcept { return data != nullptr; }
};

struct layout {
  size_t size = 0;
  size_t alignment = 1;  ///< A power of two.
};

/// Who made a call, for messages, leak reports and fault injection.
struct caller {
  const char* function = "allocate";
  const void* site = nullptr;  ///< A return address. Null stands for the place where the heap is entered.

  KMEM_NOINLINE static caller here(const char* function) noexcept {
    __asm__ volatile("");  // two calls are two sites, and must not be merged
    return {function, __builtin_return_address(0)};
  }
};

/// How far a request goes when memory is short. Each step includes those before it.
enum class effort : uint8_t {
  at_hand,  ///< Takes free memory, or grows the heap.
  flush,    ///< Empties the caches that it can reach without waiting, idle CPUs' too. The last step that never sleeps.
  reclaim,  ///< Drains every CPU, and runs destructors and reclaim callbacks.
  wait,     ///< Waits for a free.
};

/// The terms of one allocation. The default sleeps and never fails.
struct request {
  effort up_to = effort::wait;
  bool may_fail = false;             ///< If false, the heap panics in place of returning null.
  bool emergency = false;            ///< May use the emergency pool.
  bool allow_io = true;              ///< Reclaimers that do I/O may run for it.
  bool allow_file_system = true;     ///< Reclaimers that call a file system may run for it.
  bool persistent = false;           ///< Reclaims again while that frees something. A request that waits always does.
  uint32_t timeout_ms = no_timeout;  ///< Ends the wait. Needs a platform with a clock.
  caller from{};
  bool will_grow =
      false;  ///< The block is likely to be resized upward: a large one prefers a place with room behind it.

  constexpr bool may_sleep() const noexcept { return up_to >= effort::reclaim; }
};

/// What a device asks of a block's physical addresses. The default asks nothing.
struct physical_constraints {
  uint64_t alignment = 1;         ///< Of the first byte; a power of two.
  uint64_t boundary = 0;          ///< 0, or a power of two: all bytes lie between two of its neighbouring multiples.
  uint64_t highest = UINT64_MAX;  ///< No byte lies above this address.
  bool contiguous = false;

  friend constexpr bool operator==(const physical_constraints&, const physical_constraints&) = default;
};

/// Where a block must come from, when any ordinary memory will not do.
struct placement {
  unsigned zone = 0;       ///< An index into the platform's `zones`.
  bool fall_back = false;  ///< Other normal zones may serve too, and DMA zones if `physical.highest` is set.
  bool cold = false;       ///< Passes over recently freed blocks in the caches.
  physical_constraints physical{};
};

}  // namespace kmem
