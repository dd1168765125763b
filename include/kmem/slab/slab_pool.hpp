#pragma once

#include <kmem/platform/lock.hpp>
#include <kmem/slab/size_class.hpp>

namespace kmem::detail {

struct slab_shape {
  uint32_t pages = 0;
  uint32_t blocks = 0;
};

/// Counts what went wrong for one kind of block.
struct trouble {
  atomic<uint32_t> failures;
  atomic<uint32_t> sleeps;
};

/// The slabs of one block size in one zone. A slab with no free block is on no list, and one with no other is given
/// back at once. The free blocks are bits in the slab's descriptor, so nothing is ever written into a block.
template <class P>
class alignas(hooks<P>::line) slab_pool {
  using page_type = page<P::page_size>;

 public:
  size_t block_size = 0;
  size_t alignment = 1;
  slab_shape usual;
  slab_shape shortest;
  const char* name = nullptr;  // of the object cache that owns the pool
  lock_of<P> lock{};
  uint8_t zone = 0;
  uint8_t size_class = no_class;  // set only where the blocks may enter the caches
  bool internal = false;          // holds the heap's own records
  trouble troubles;

  constexpr void configure(size_t size, size_t align, unsigned in_zone) noexcept {
    block_size = size;
    alignment = align;
    zone = static_cast<uint8_t>(in_zone);
    reciprocal_ = static_cast<uint32_t>(UINT32_MAX / size + 1);
    usual = shortest = shape_of(divide_up(size, P::page_size));
    // Eight blocks or 32 KiB spread the cost of making a slab. From there, take the first length that wastes under
    // 1/64, or else the best one within 128 KiB.
    const size_t least = divide_up(lesser<size_t>(size, 4096) * 8, P::page_size);
    const size_t most = greater<size_t>((128 << 10) / P::page_size, 8);
    for (size_t pages = greater<size_t>(least, shortest.pages); pages <= most; ++pages) {
      const slab_shape s = shape_of(pages);
      if (usual.pages < least || uint64_t{s.blocks} * usual.pages > uint64_t{usual.blocks} * s.pages) usual = s;
      if (usual.blocks * size * 64 >= usual.pages * P::page_size * 63) break;
    }
  }

  slab_shape shape_of(const page_type* slab) const noexcept {
    return (slab->kind.template load<relaxed>() & use::is_short) != 0 ? shortest : usual;
  }

  /// For any address in the slab.
  size_t index_of(page_type* slab, const void* p) const noexcept {
    const size_t offset = address_of(p) - address_of(slab->address());
    if (offset < block_size) return 0;
    // The reciprocal is rounded up, so this is right or one too high.
    const auto guess = static_cast<size_t>(uint64_t{offset} * reciprocal_ >> 32);
    return guess * block_size > offset ? guess - 1 : guess;
  }

  // These may be read without the lock.
  size_t pages() const noexcept { return pages_.load<relaxed>(); }
  size_t blocks() const noexcept { return blocks_.load<relaxed>(); }
  size_t free_blocks() const noexcept { return free_blocks_.load<relaxed>(); }

  /// Turns a run that the caller owns into a slab with every block free.
  void format(page_type* run, slab_shape shape) noexcept {
    run->free_blocks = static_cast<uint16_t>(shape.blocks);
    run->slab = {this, {}};
    for (size_t i = 0; i < shape.blocks; i += word_bits) {
      run->slab.free_map[i / word_bits] = UINTPTR_MAX >> saturating_sub(word_bits, shape.blocks - i);
    }
    pages_.fetch_add(shape.pages);
    blocks_.fetch_add(shape.blocks);
  }

  void count_released(slab_shape shape) noexcept {
    pages_.fetch_sub(shape.pages);
    blocks_.fetch_sub(shape.blocks);
  }

  /// Takes up to `wanted` blocks from a slab that is the caller's own, or under the lock.
  size_t take_from(page_type* slab, void** out, size_t wanted) const noexcept {
    const size_t count = lesser<size_t>(wanted, slab->free_blocks);
    slab->free_blocks = static_cast<uint16_t>(slab->free_blocks - count);
    char* base = slab->address();
    size_t taken = 0;
    for (uintptr_t* word = slab->slab.free_map; taken != count;
         ++word, base += taken != count ? word_bits * block_size : 0) {
      uintptr_t bits = *word;
      for (; bits != 0 && taken != count; bits &= bits - 1) out[taken++] = base + trailing_zeros(bits) * block_size;
      *word = bits;
    }
    return count;
  }

  // The rest needs the lock.

  size_t take(void** out, size_t wanted, bool reserved) noexcept {
    ring<page_type>& list = partial_[reserved ? 1 : 0];
    size_t taken = 0;
    while (taken != wanted && !list.empty()) {
      page_type* slab = list.front();
      taken += take_from(slab, out + taken, wanted - taken);
      if (slab->free_blocks == 0) list.remove(slab);
    }
    free_blocks_.store<relaxed>(free_blocks() - taken);
    return taken;
  }

  /// Adds a new slab that still has free blocks.
  void adopt(page_type* slab) noexcept {
    list_of(slab).push_front(slab);
    free_blocks_.store<relaxed>(free_blocks() + slab->free_blocks);
  }

  /// Returns true if that emptied the slab, which is then the caller's.
  bool put(page_type* slab, const void* p) noexcept {
    // Exact, since the offset is a multiple of the size and below 2^32.
    const auto index = static_cast<size_t>(uint64_t{address_of(p) - address_of(slab->address())} * reciprocal_ >> 32);
    slab->slab.free_map[index / word_bits] |= uintptr_t{1} << index % word_bits;
    // At the back, which gives its other blocks time to come home too.
    if (slab->free_blocks++ == 0) list_of(slab).push_back(slab);
    const bool emptied = slab->free_blocks == shape_of(slab).blocks;
    if (emptied) list_of(slab).remove(slab);
    free_blocks_.store<relaxed>(free_blocks() + 1 - (emptied ? slab->free_blocks : 0));
    return emptied;
  }

 private:
  constexpr slab_shape shape_of(size_t pages) const noexcept {
    const size_t blocks = lesser(pages * P::page_size / block_size, page_type::most_blocks);
    return {static_cast<uint32_t>(pages), static_cast<uint32_t>(blocks)};
  }

  ring<page_type>& list_of(const page_type* slab) noexcept {
    return partial_[(slab->kind.template load<relaxed>() & use::reserved) != 0 ? 1 : 0];
  }

  uint32_t reciprocal_ = 0;
  ring<page_type> partial_[2];  // ordinary slabs, and those from the emergency pool
  atomic<size_t> pages_;
  atomic<size_t> blocks_;
  atomic<size_t> free_blocks_;
};

}  // namespace kmem::detail
