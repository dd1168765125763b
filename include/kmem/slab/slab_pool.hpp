#pragma once

#include <kmem/platform/lock.hpp>
#include <kmem/slab/slab_geometry.hpp>

namespace kmem::detail {

/// Counts what went wrong for one kind of block.
struct trouble {
  atomic<uint32_t> failures;
  atomic<uint32_t> sleeps;
};

// The orders in which blocks leave a slab.

struct rising {};

/// Not cryptographic: someone who sees many addresses could work out the rest.
struct shuffled {
  uint64_t state;

  static constexpr uint64_t mix(uint64_t x) noexcept {
    for (int round = 0; round < 2; ++round) x = (x ^ x >> 32) * 0x9e3779b97f4a7c15;
    return x ^ x >> 29;
  }

  size_t below(size_t bound) noexcept { return static_cast<size_t>((mix(++state) & UINT32_MAX) * bound >> 32); }
};

/// The slabs of one block size in one zone. The free blocks are bits in the slab's descriptor, so nothing is ever
/// written into a block. Blocks come from the fullest slabs, which lets the others empty, and an empty one goes at
/// once.
///
/// That heals nothing while the caches hand the same scattered blocks out again. So a pool that is mostly holes starts
/// *healing*: its blocks are not cached, for as long as frees keep landing in slabs that are no longer being filled.
template <class P>
class alignas(hooks<P>::line) slab_pool : public slab_geometry<P::page_size> {
  using span_type = span<P::page_size>;

 public:
  // A slab with free blocks is on one of the first four lists, by the quarter of it that is free, or on the fifth.
  static constexpr unsigned emptiest = 3;
  static constexpr unsigned passed_over = 4;  // not for every caller, or has an object that will not move
  static constexpr unsigned unlisted = 5;     // full, or new
  static constexpr unsigned evacuating = 6;   // on no list, and stays so

  heap_lock<P> lock;
  uint16_t zone = 0;
  uint8_t bin = 0;                // set only where the blocks may enter a size class's bin
  bool internal = false;          // holds the heap's own records
  bool is_orphanage = false;      // holds the slabs, of any size, that outlived their object cache
  bool frees_by_address = false;  // its objects may go back as plain blocks do
  void* owner = nullptr;          // the object cache, if any
  const char* name = nullptr;
  trouble troubles;

  // These may be read without the lock.
  size_t pages() const noexcept { return pages_.load<relaxed>(); }
  size_t blocks() const noexcept { return blocks_.load<relaxed>(); }
  size_t free_blocks() const noexcept { return free_blocks_.load<relaxed>(); }
  KMEM_WARM bool is_healing() const noexcept { return credit_.load<relaxed>() != 0; }

  /// Whether over one block in `parts` is a hole, and the holes come to `bytes` and to several slabs.
  bool is_sparse(size_t parts, size_t bytes) const noexcept {
    const size_t holes = free_blocks();
    return holes * parts > blocks() && holes * this->block_size > bytes && holes > 2 * this->usual_blocks();
  }

  /// Turns a run that the caller owns into a slab with every block free. Returns their number.
  size_t format(span_type* run, bool emergency) noexcept {
    pages_.fetch_add(run->run.pages);
    run->slab_pages = lesser<size_t>(run->run.pages, span_type::longest_slab + 1) & 127;
    run->from_emergency_pool = emergency;
    const size_t count = this->blocks_of(run);
    run->free_blocks = count & 8191;
    run->list = unlisted;
    run->slab = {this, {}};
    for (size_t i = 0; i < count; i += word_bits) {
      run->slab.free_map[i / word_bits] = UINTPTR_MAX >> saturating_sub(word_bits, count - i);
    }
    blocks_.fetch_add(count);
    return count;
  }

  void count_released(size_t slab_pages, size_t slab_blocks) noexcept {
    blocks_.fetch_sub(slab_blocks);
    pages_.fetch_sub(slab_pages);  // last: the pool may go once this is 0
  }

  /// Takes up to `wanted` blocks from a slab that is the caller's own, or under the lock.
  size_t take_from(span_type* slab, void** out, size_t wanted, rising = {}) const noexcept {
    const size_t count = lesser<size_t>(wanted, slab->free_blocks), size = this->block_size;
    slab->free_blocks = (slab->free_blocks - count) & 8191;
    char* base = slab->address();
    size_t taken = 0;
    for (uintptr_t* word = slab->slab.free_map; taken != count; ++word, base += taken != count ? word_bits * size : 0) {
      uintptr_t bits = *word;
      for (; bits != 0 && taken != count; bits &= bits - 1) out[taken++] = base + trailing_zeros(bits) * size;
      *word = bits;
    }
    return count;
  }

  /// Each is the first free block from a random place on.
  size_t take_from(span_type* slab, void** out, size_t wanted, shuffled& dice) const noexcept {
    const size_t count = lesser<size_t>(wanted, slab->free_blocks), blocks = this->blocks_of(slab);
    slab->free_blocks = (slab->free_blocks - count) & 8191;
    for (size_t taken = 0; taken != count; ++taken) {
      size_t index = dice.below(blocks);
      while (slab->slab.free_map[index / word_bits] >> index % word_bits == 0) {
        index = (index | (word_bits - 1)) + 1;
        if (index >= blocks) index = 0;
      }
      index += trailing_zeros(slab->slab.free_map[index / word_bits] >> index % word_bits);
      slab->slab.free_map[index / word_bits] &= ~(uintptr_t{1} << index % word_bits);
      out[taken] = slab->address() + index * this->block_size;
    }
    return count;
  }

  // The rest needs the lock.

  /// Takes up to `wanted` blocks, from a bounded number of slabs, and none from those that `shuns` names.
  template <class Order, class Shuns>
  size_t take(access& a, void** out, size_t wanted, uint8_t epoch, Order order, Shuns shuns) noexcept {
    size_t taken = 0;
    for (unsigned list = 0, looks = 0, refusals = 0; taken != wanted && list <= passed_over && refusals != 8;) {
      span_type* slab = lists_[list].front();
      if (slab == nullptr) {
        ++list;
        continue;
      }
      if (++looks > 64) {
        if (taken == 0) a.note_unfinished();
        break;
      }
      if (KMEM_UNLIKELY(shuns(slab))) {
        refusals += list == passed_over ? 1 : 0;
        move_to(slab, passed_over);
        continue;
      }
      slab->stamp.template store<relaxed>(epoch);
      taken += take_from(slab, out + taken, wanted - taken, order);
      relist(slab, this->blocks_of(slab));
    }
    count_free(0 - taken);
    return taken;
  }

  static bool is_free(const span_type* slab, size_t index) noexcept {
    return (slab->slab.free_map[index / word_bits] >> index % word_bits & 1) != 0;
  }

  /// Adds a new slab that still has free blocks.
  void adopt(span_type* slab) noexcept {
    relist(slab, this->blocks_of(slab));
    count_free(slab->free_blocks);
  }

  enum class result : uint8_t { freed, emptied, no_block, free_already };

  /// Frees the block `offset` bytes into a slab. One that is emptied is then the caller's.
  KMEM_WARM result put(span_type* slab, size_t offset) noexcept {
    const size_t index = this->index_near(offset), count = this->blocks_of(slab);
    if (KMEM_UNLIKELY(index * this->block_size != offset || index >= count)) return result::no_block;
    uintptr_t& word = slab->slab.free_map[index / word_bits];
    const uintptr_t bit = uintptr_t{1} << index % word_bits;
    if (KMEM_UNLIKELY((word & bit) != 0)) return result::free_already;
    word |= bit;
    const bool emptied = ++slab->free_blocks == count;
    count_free(emptied ? 1 - count : 1);
    emptied ? move_to(slab, unlisted) : relist(slab, count);
    return emptied ? result::emptied : result::freed;
  }

  void start_healing(uint8_t epoch) noexcept {
    healing_since_ = epoch;
    credit_.store<relaxed>(most_credit);
  }

  /// Whether healing is worth starting with no reaper to ask for it: not again until there are many more holes.
  bool needs_healing(size_t bytes) noexcept {
    holes_at_last_try_ = lesser(holes_at_last_try_, free_blocks());
    return is_sparse(2, bytes) && free_blocks() > holes_at_last_try_ + holes_at_last_try_ / 4;
  }

  /// Judges a free during healing. Each that drains an old slab pays for 32 that do not.
  void count_healing(const span_type* slab, uint8_t now) noexcept {
    const bool helps = !stamped_since(slab->stamp.template load<relaxed>(), healing_since_, now);
    const unsigned credit = credit_.load<relaxed>();
    const unsigned left = !is_sparse(8, 0) ? 0
                          : helps          ? lesser(credit + 32, most_credit)
                                           : saturating_sub(credit, 1) & 0xffff;
    credit_.store<relaxed>(static_cast<uint16_t>(left));
    if (left == 0) holes_at_last_try_ = free_blocks();
  }

  /// One of the slabs with the fewest blocks in use, or null.
  span_type* sparsest() const noexcept {
    for (unsigned list = emptiest; list != 0; --list) {
      if (!lists_[list].empty()) return lists_[list].front();
    }
    return nullptr;
  }

  /// Takes one block from a given slab.
  void* take_one(span_type* slab) noexcept {
    void* p = nullptr;
    count_free(0 - take_from(slab, &p, 1));
    return p;
  }

  /// At the back of the list, which gives the slab's other blocks time to come home too.
  void move_to(span_type* slab, unsigned list) noexcept {
    if (slab->list < unlisted) lists_[slab->list].remove(slab);
    if (list < unlisted) lists_[list].push_back(slab);
    slab->list = list & 7;
  }

  KMEM_WARM void relist(span_type* slab, size_t count) noexcept {
    const size_t quarters = size_t{slab->free_blocks} * 4;
    const unsigned list =
        (quarters > count ? 1U : 0) + (quarters > 2 * count ? 1U : 0) + (quarters > 3 * count ? 1U : 0);
    if (slab->list == evacuating) return;
    if (quarters == 0 || list != slab->list) move_to(slab, quarters == 0 ? unlisted : list);
  }

 private:
  // About a third of a millisecond of uncached frees.
  static constexpr unsigned most_credit = 4096;

  KMEM_WARM void count_free(size_t change) noexcept { free_blocks_.store<relaxed>(free_blocks() + change); }

  atomic<uint16_t> credit_;  // the frees that may yet fail to help before healing stops
  uint8_t healing_since_ = 0;
  size_t holes_at_last_try_ = 0;
  ring<span_type> lists_[unlisted];
  atomic<size_t> pages_;
  atomic<size_t> blocks_;
  atomic<size_t> free_blocks_;
};

}  // namespace kmem::detail
