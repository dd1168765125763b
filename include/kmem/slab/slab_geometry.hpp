#pragma once

#include <kmem/slab/size_class.hpp>

namespace kmem::detail {

/// How blocks of one size lie in slabs of any length.
///
/// Some pools keep more about each block than whether it is free. That goes in the slab's *annex*: the unused words of
/// its descriptor if the blocks are few, and else its last bytes.
template <size_t PageSize>
class slab_geometry {
  using span_type = span<PageSize>;

 public:
  size_t block_size = 0;
  size_t alignment = 1;
  uint32_t shortest = 0;  // pages
  uint32_t usual = 0;

  /// The annex has `head_bytes`, and `bits` for each block.
  constexpr void configure(size_t size, size_t align, uint8_t head_bytes = 0, uint8_t bits = 0) noexcept {
    block_size = size;
    alignment = align;
    annex_head_ = head_bytes;
    annex_bits_ = bits;
    reciprocal_ = static_cast<uint32_t>(UINT32_MAX / size + 1);
    shortest = static_cast<uint32_t>(divide_up(size + (in_descriptor(1) ? 0 : annex_bytes(1)), PageSize));
    // Eight blocks or 32 KiB spread the cost of making a slab.
    const size_t least = divide_up(lesser<size_t>(size, 4096) * 8, PageSize);
    usual = best_length(least, greater<size_t>((128 << 10) / PageSize, 8), 64);
    usual_blocks_ = count_blocks(usual);
  }

  /// For a pool with few blocks, which would pin longer slabs.
  constexpr void keep_short() noexcept { usual_blocks_ = count_blocks(usual = shortest); }

  /// From `least` pages to `most`: the first length that wastes under one part in `parts`, or else the best.
  constexpr uint32_t best_length(size_t least, size_t most, size_t parts) const noexcept {
    size_t best = greater<size_t>(least, shortest), best_blocks = count_blocks(best);
    for (size_t pages = best + 1; pages <= lesser(most, span_type::longest_slab); ++pages) {
      if (best * PageSize - best_blocks * block_size <= best * PageSize / parts) break;
      if (const size_t blocks = count_blocks(pages); blocks * best > best_blocks * pages) {
        best = pages;
        best_blocks = blocks;
      }
    }
    return static_cast<uint32_t>(best);
  }

  /// The length that wastes least for a pool that is expected to reach `pool_pages`: in every slab's tail, and in the
  /// half of one slab that is free.
  size_t cheapest_length(size_t pool_pages) const noexcept {
    size_t best = shortest, least = SIZE_MAX;
    for (size_t pages = shortest; pages <= usual && pages * PageSize / 2 < least; ++pages) {
      const size_t tail = pages * PageSize - count_blocks(pages) * block_size;
      const size_t waste = tail * pool_pages / pages + pages * PageSize / 2;
      if (waste < least) best = pages;
      least = lesser(least, waste);
    }
    return best;
  }

  /// The longest loan that is worth making one slab of: it has no page to spare, and a block cannot pin too much.
  uint8_t longest_loan() const noexcept { return static_cast<uint8_t>(lesser<size_t>(block_size / quantum, 16)); }

  /// An object that is longer than any slab has one all the same, of which only the first page is marked.
  KMEM_WARM bool is_huge() const noexcept { return shortest > span_type::longest_slab; }
  KMEM_WARM size_t pages_of(const span_type* slab) const noexcept { return is_huge() ? shortest : slab->slab_pages; }

  KMEM_WARM uint32_t blocks_of(const span_type* slab) const noexcept {
    return KMEM_LIKELY(slab->slab_pages == usual) ? usual_blocks_ : count_blocks(pages_of(slab));
  }
  uint32_t usual_blocks() const noexcept { return usual_blocks_; }

  /// Exact if the offset is that of a block. For any other in the slab, right or one too high.
  KMEM_WARM size_t index_near(size_t offset) const noexcept {
    return static_cast<size_t>(uint64_t{offset} * reciprocal_ >> 32);
  }

  KMEM_WARM char* annex_of(span_type* slab, char* start, size_t blocks) const noexcept {
    if (in_descriptor(blocks)) return reinterpret_cast<char*>(slab->slab.free_map + 1);
    return start + pages_of(slab) * PageSize - annex_bytes(blocks);
  }

  KMEM_WARM char* annex_end(span_type* slab, char* start, size_t blocks) const noexcept {
    if (in_descriptor(blocks)) {
      return reinterpret_cast<char*>(slab->slab.free_map + 1) + annex_bytes(blocks);
    }
    return start + pages_of(slab) * PageSize;
  }

  KMEM_WARM constexpr size_t annex_bytes(size_t blocks) const noexcept {
    return align_up(annex_head_ + align_up(blocks, annex_bits_ % 8 != 0 ? 32 : 1) * annex_bits_ / 8, sizeof(void*));
  }

 private:
  KMEM_WARM constexpr bool in_descriptor(size_t blocks) const noexcept {
    constexpr size_t spare = span_type::most_blocks / 8 - sizeof(uintptr_t);
    return annex_bits_ == 0 || (blocks <= word_bits && annex_bytes(blocks) <= spare);
  }

  KMEM_NOINLINE constexpr uint32_t count_blocks(size_t pages) const noexcept {
    size_t blocks = lesser(pages * PageSize / block_size, span_type::most_blocks);
    while (!in_descriptor(blocks) && blocks * block_size + annex_bytes(blocks) > pages * PageSize) --blocks;
    return static_cast<uint32_t>(blocks);
  }

  uint32_t usual_blocks_ = 0;
  uint32_t reciprocal_ = 0;
  uint8_t annex_head_ = 0;
  uint8_t annex_bits_ = 0;
};

}  // namespace kmem::detail
