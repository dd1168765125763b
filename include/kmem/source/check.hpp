// Runs the PageSource contract on a source. docs/sources.md says what it can and cannot see.
#pragma once

#include <kmem/source/source.hpp>

namespace kmem {

/// True if the source passed.
struct source_verdict {
  const char* fault = nullptr;  ///< The first breach of the contract.
  layout shape{};               ///< The request that showed it.
  size_t blocks = 0;            ///< How many blocks the source gave.

  constexpr explicit operator bool() const noexcept { return fault == nullptr; }
};

namespace detail {

template <class Source>
class source_check : immovable {
  using calls = source_hooks<Source>;

 public:
  source_check(const Source& source, size_t largest) noexcept : copies_{source, source}, largest_(largest) {}

  source_verdict run() noexcept {
    if (!expect(is_power_of_two(Source::page_size), "page_size is no power of two")) return verdict_;
    if constexpr (requires { copies_[0] == copies_[1]; }) {
      expect(copies_[0] == copies_[1], "the source does not equal its copy");
    }
    check_certainty();
    check_nothing();
    // Small blocks come first, so that a source which runs dry has been through most of the steps.
    for (size_t size = 1; verdict_ && size != 0 && size <= largest_; size = size <= SIZE_MAX / 4 ? size * 3 + 1 : 0) {
      for (size_t alignment = 1; verdict_ && alignment <= lesser<size_t>(Source::page_size, size * 64);
           alignment *= 8) {
        check_shape({size, alignment});
      }
    }
    for (size_t below = 0; verdict_ && below <= Source::page_size; below = below * 8 + 1) check_huge(SIZE_MAX - below);
    return verdict_;
  }

 private:
  struct held {
    unsigned char* data = nullptr;
    layout shape;
    unsigned char pattern = 0;
  };

  static constexpr caller from{"check_source"};
  static constexpr request fallible(effort most) noexcept { return {.up_to = most, .may_fail = true, .from = from}; }

  static bool holds_only(const unsigned char* data, size_t size, unsigned char value) noexcept {
    while (size != 0 && data[size - 1] == value) --size;
    return size == 0;
  }

  /// Whether all has gone well so far. After a fault nothing more is written or freed, as that could do harm.
  bool expect(bool holds, const char* fault) noexcept {
    if (verdict_ && !holds) verdict_.fault = fault;
    return static_cast<bool>(verdict_);
  }

  layout adjusted(layout asked) noexcept {
    if (!verdict_) return asked;
    verdict_.shape = asked;
    const layout shape = calls::adjust(copies_[0], asked), again = calls::adjust(copies_[1], asked);
    expect(shape.size >= asked.size, "adjust makes a request smaller");
    expect(is_power_of_two(shape.alignment) && shape.alignment >= asked.alignment, "adjust breaks the alignment");
    expect(shape.size == again.size && shape.alignment == again.alignment, "adjust gives two answers to one request");
    return shape;
  }

  void check_certainty() noexcept {
    const layout shape = adjusted({1, 1});
    if (!verdict_) return;
    const block b = copies_[0].allocate(shape, {.from = from});
    expect(b.data != nullptr, "allocate returns nothing for a request that may not fail");
    admit(b, shape);
    free_all();
  }

  void check_nothing() noexcept {
    if constexpr (TakesCached<Source>) {
      const layout shape = adjusted({0, 1});
      if (verdict_ && expect(copies_[0].take_cached(shape) == nullptr, "take_cached gives a block of size 0")) {
        copies_[0].deallocate(nullptr, shape, from);
      }
    }
    if constexpr (KnowsItsBlocks<Source>) {
      expect(!copies_[0].owns(nullptr), "owns claims null");
      expect(!copies_[0].owns(from.function), "owns claims an address that is none of its blocks");
    }
  }

  void check_shape(layout asked) noexcept {
    const layout shape = adjusted(asked);
    for (int round = 0; round != 2 && verdict_; ++round) {  // the second meets the blocks that the first has soiled
      admit(copies_[0].allocate(shape, fallible(effort::at_hand)), shape);
      admit(copies_[1].allocate(shape, fallible(effort::reclaim)), shape);
      check_cached(shape);
      for (size_t i = 0; i != count_; ++i)
        check_resize(live_[i], {i % 2 == 0 ? asked.size * 2 : asked.size / 2 + 1, asked.alignment});
      free_all();
    }
  }

  void check_cached(layout shape) noexcept {
    admit({calls::take_cached(copies_[0], shape), shape.size}, shape);
    void* out[3] = {nullptr, nullptr, this};
    const size_t taken = calls::take_cached(copies_[0], shape, out, 2);
    if (!expect(taken <= 2 && out[2] == this, "take_cached gives more blocks than were asked for")) return;
    for (size_t i = 0; i != taken; ++i) {
      expect(out[i] != nullptr, "take_cached counts a block that it did not give");
      admit({out[i], shape.size}, shape);
    }
  }

  void check_resize(held& h, layout asked) noexcept {
    const layout after = adjusted(asked);
    if (!verdict_ || address_of(h.data) % after.alignment != 0) return;
    if (!calls::resize(copies_[0], h.data, h.shape, after, from)) return;
    expect(holds_only(h.data, lesser(h.shape.size, after.size), h.pattern), "resize changes what the block holds");
    h.shape = after;
    if (expect(is_apart(h), "resize grows a block into another")) __builtin_memset(h.data, h.pattern, after.size);
  }

  void check_huge(size_t size) noexcept {
    const layout huge = adjusted({size, 16}), small = calls::adjust(copies_[0], {16, 16});
    if (!verdict_) return;
    constexpr const char* fault = "a size near SIZE_MAX gets a block, so a sum has wrapped";
    expect(calls::take_cached(copies_[0], huge) == nullptr, fault);
    expect(!copies_[0].allocate(huge, fallible(effort::flush)), fault);
    admit(copies_[0].allocate(small, fallible(effort::flush)), small);
    if (count_ != 0) expect(!calls::resize(copies_[0], live_[0].data, small, huge, from), fault);
    free_all();
  }

  bool is_apart(const held& h) const noexcept {
    for (const held* other = live_; other != live_ + count_; ++other) {
      const uintptr_t distance = address_of(other->data) - address_of(h.data);
      if (other != &h && (distance < h.shape.size || 0 - distance < other->shape.size)) return false;
    }
    return true;
  }

  /// A source may refuse any request that may fail.
  void admit(block b, layout shape) noexcept {
    if (!b || !verdict_) return;
    const held h{static_cast<unsigned char*>(b.data), shape, static_cast<unsigned char>(++verdict_.blocks | 0x80)};
    expect(address_of(b.data) % shape.alignment == 0, "a block is not aligned");
    expect(b.size >= shape.size, "a block is smaller than the request");
    expect(is_apart(h), "two live blocks overlap: do the source's copies share its state?");
    if constexpr (KnowsItsBlocks<Source>) {
      expect(copies_[1].owns(h.data), "owns denies a live block");
    }
    if (!verdict_ || !expect(!b.known_zero || holds_only(h.data, shape.size, 0), "a known_zero block is not zero"))
      return;
    __builtin_memset(h.data, h.pattern, shape.size);
    live_[count_++] = h;
  }

  /// Alternates between the copies, and between the two forms of `deallocate`.
  void free_all() noexcept {
    while (count_ != 0) {
      const held& h = live_[--count_];
      if (!verdict_ || !expect(holds_only(h.data, h.shape.size, h.pattern), "a live block was written to")) continue;
      calls::validate(copies_[0], h.data, h.shape, from);
      void* const blocks[] = {nullptr, h.data};
      count_ % 2 == 0 ? copies_[1].deallocate(blocks[1], h.shape, from)
                      : calls::deallocate(copies_[0], blocks, 2, h.shape, from);
    }
  }

  Source copies_[2];
  size_t largest_;
  source_verdict verdict_;
  held live_[5];
  size_t count_ = 0;
};

}  // namespace detail

/// Asks for blocks of up to `largest` bytes in every way that an allocator does, and frees them. Call it from a thread
/// that may sleep, on a source that can give one byte.
template <PageSource Source>
[[nodiscard]] source_verdict check_source(const Source& source, size_t largest = 4 * Source::page_size) noexcept {
  return detail::source_check<Source>(source, largest).run();
}

}  // namespace kmem
