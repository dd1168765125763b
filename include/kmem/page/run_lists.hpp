#pragma once

#include <kmem/page/fit.hpp>

namespace kmem::detail {

/// Free runs in lists by length, as in TLSF. The caller holds the zone's lock.
template <size_t PageSize>
class run_lists {
  using span_type = span<PageSize>;

 public:
  // One list for each length below 8, then four for each doubling up to 2^32 pages.
  static constexpr unsigned count = 128;

  static unsigned list_of(size_t pages) noexcept {
    const unsigned shift = floor_log2(pages | 4) - 2;
    return lesser(shift * 4 + static_cast<unsigned>(pages >> shift), count - 1);
  }

  /// May be read without the lock.
  size_t pages() const noexcept { return pages_.load<relaxed>(); }

  /// At the front, which a scan relies on.
  KMEM_WARM void link(span_type* run) noexcept {
    const unsigned list = list_of(run->run.pages);
    lists_[list].push_front(run);
    occupied_[list / word_bits] |= uintptr_t{1} << list % word_bits;
    pages_.store<relaxed>(pages() + run->run.pages);
    if (run->run.pages >= probed_) prober_ = nullptr;
    longest_ = greater(longest_, run->run.pages);
  }

  KMEM_WARM void unlink(span_type* run) noexcept {
    const unsigned list = list_of(run->run.pages);
    lists_[list].remove(run);
    if (lists_[list].empty()) occupied_[list / word_bits] &= ~(uintptr_t{1} << list % word_bits);
    pages_.store<relaxed>(pages() - run->run.pages);
  }

  /// The front of the first list from `list` on that has one, or null.
  KMEM_WARM span_type* first_from(unsigned list) const noexcept {
    for (; list < count; list = (list | (word_bits - 1)) + 1) {
      const uintptr_t bits = occupied_[list / word_bits] >> list % word_bits;
      if (bits != 0) return lists_[list + trailing_zeros(bits)].front();
    }
    return nullptr;
  }

  /// The run after this one, in its list or the next.
  span_type* after(const span_type* run) const noexcept {
    const unsigned list = list_of(run->run.pages);
    span_type* next = lists_[list].after(run);
    return next != nullptr ? next : first_from(list + 1);
  }

  /// One of the longest runs, or null.
  span_type* longest() const noexcept {
    for (unsigned word = count / word_bits; word-- != 0;) {
      if (occupied_[word] != 0) return lists_[word * word_bits + floor_log2(occupied_[word])].front();
    }
    return nullptr;
  }

  /// A run that `suits` and has been in its list the longest, or null.
  template <class Suits>
  span_type* find_oldest(Suits suits) const noexcept {
    span_type* front = first_from(0);
    while (front != nullptr && !suits(front->previous)) front = first_from(list_of(front->run.pages) + 1);
    return front != nullptr ? front->previous : nullptr;
  }

  /// A good fit: the shortest among the first few runs of two lists, and then the front of each further one. Unless
  /// alignment is in the way, the second list's runs are all long enough.
  KMEM_WARM span_type* find(const page_request& wanted, size_t& offset) const noexcept {
    span_type* best = nullptr;
    unsigned list = list_of(wanted.pages) + (wanted.roomy ? 5 : 0);
    for (unsigned tried = 0; best == nullptr; ++tried, ++list) {
      span_type* run = first_from(list);
      if (run == nullptr) break;
      list = list_of(run->run.pages);
      for (unsigned looks = tried < 2 ? 8 : 1; run != nullptr && looks != 0; --looks) {
        const size_t place = virtual_fit<PageSize>(run->address(), run->run.pages, wanted);
        if (place != no_fit && (best == nullptr || is_better(run, best))) best = run, offset = place;
        run = lists_[list].after(run);
      }
    }
    return best;
  }

  /// A bound on the runs' lengths. A scan that finds nothing lowers it, so that the next like it ends at once.
  bool may_have(size_t pages) const noexcept { return pages <= longest_; }

  void begin_scan(const void* token, size_t pages) noexcept {
    prober_ = token;
    probed_ = static_cast<uint32_t>(pages);
  }

  void end_fruitless_scan(const void* token) noexcept {
    if (prober_ == token) longest_ = lesser(longest_, probed_ - 1);
  }

 private:
  /// Of equals the lower, which keeps what lives long together.
  static bool is_better(const span_type* a, const span_type* b) noexcept {
    return a->run.pages != b->run.pages ? a->run.pages < b->run.pages : address_of(a) < address_of(b);
  }

  atomic<size_t> pages_;
  const void* prober_ = nullptr;  // null once a run has come that it would want
  uint32_t probed_ = 0;
  uint32_t longest_ = 0;
  uintptr_t occupied_[count / word_bits]{};
  ring<span_type> lists_[count];
};

}  // namespace kmem::detail
