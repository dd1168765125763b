// On a checked heap a block sits in a slot: [record][red zone][the block][red zone].
#pragma once

#include <kmem/support/atomic.hpp>
#include <kmem/support/bits.hpp>

namespace kmem::detail {

enum class slot_state : uint32_t {
  unused,
  live,
  freed,     // and filled with the pattern, if the heap poisons
  parked,    // freed with its contents kept: a constructed object
  changing,  // its owner is writing the record or the patterns
};

/// What is known about a block. Whoever is not its owner reads a copy, and checks that the record has not moved on.
struct history {
  size_t size = 0;
  const void* allocated_at = nullptr;
  const void* freed_at = nullptr;
  uint32_t pad = 0;    // from the record to the block
  uint32_t epoch = 0;  // of the allocation, for leak reports
  uint32_t seal = 0;

  /// Ties the facts to the slot's address, so that neither an overwritten record nor a copy of one passes.
  KMEM_INLINE uint32_t seal_at(const void* slot) const noexcept {
    const uint64_t sum = address_of(slot) + uint64_t{size} * 3 + uint64_t{address_of(allocated_at)} * 5 +
                         uint64_t{address_of(freed_at)} * 7 + uint64_t{pad} * 11 + uint64_t{epoch} * 13;
    return static_cast<uint32_t>((sum ^ sum >> 32) * 0x9e3779b97f4a7c15 >> 32) | 1;
  }
};

struct record {
  /// Leaves a red zone of 16 bytes or more, and keeps blocks on cache lines.
  static constexpr size_t least_pad = 64;
  static constexpr size_t least_rear = 16;

  void* link;                // the slab layer's, while the slot is free
  atomic<uint32_t> version;  // a count of changes, above three bits of state
  uint32_t pad, epoch, seal;
  size_t size;
  const void* allocated_at;
  const void* freed_at;

  static slot_state state_of(uint32_t version) noexcept { return static_cast<slot_state>(version % 8); }
  static uint32_t after(uint32_t version, slot_state state) noexcept {
    return (version | 7) + 1 + static_cast<uint32_t>(state);
  }

  void become(slot_state state) noexcept { version.store<release>(after(version.load<relaxed>(), state)); }

  /// Keeps a reader that sees any later write from seeing the old version.
  void begin_change() noexcept {
    const uint32_t next = after(version.load<relaxed>(), slot_state::changing);
#if defined(__x86_64__) || defined(__i386__)
    version.store<relaxed>(next);  // stores are seen in order
    interrupt_fence();
#else
    version.exchange(next);
#endif
  }

  KMEM_RACY history read() const noexcept { return {size, allocated_at, freed_at, pad, epoch, seal}; }

  KMEM_INLINE void write(const history& h) noexcept {
    size = h.size;
    allocated_at = h.allocated_at;
    freed_at = h.freed_at;
    pad = h.pad;
    epoch = h.epoch;
    seal = h.seal_at(this);
  }
};

static_assert(sizeof(record) + 16 <= record::least_pad);

struct slot {
  char* start = nullptr;
  size_t size = 0;
  const char* cache = nullptr;  // the name of the object cache that it belongs to

  record& head() const noexcept { return *reinterpret_cast<record*>(start); }
};

}  // namespace kmem::detail
