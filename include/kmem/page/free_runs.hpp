#pragma once

#include <kmem/page/region.hpp>

namespace kmem::detail {

inline constexpr size_t no_fit = SIZE_MAX;

/// The free page runs of one zone, in lists by length. Runs merge with their neighbours in constant time, through the
/// descriptors of their first and last pages. The caller holds the zone's lock.
template <size_t PageSize>
class free_runs {
  using page_type = page<PageSize>;

 public:
  /// May be read without the lock.
  size_t pages() const noexcept { return pages_.load<relaxed>(); }

  void insert(page_type* run) noexcept {
    if (run->index != 0 && run[-1].free_edge) {
      page_type* before = run - run[-1].run.pages;
      remove(before);
      run = join(before, run);
    }
    if (page_type* behind = run + run->run.pages;
        run->index + run->run.pages != run->home().pages() && behind->free_edge) {
      remove(behind);
      join(run, behind);
    }
    link(run);
  }

  void remove(page_type* run) noexcept {
    const unsigned list = list_of(run->run.pages);
    lists_[list].remove(run);
    if (lists_[list].empty()) occupied_[list / word_bits] &= ~(uintptr_t{1} << list % word_bits);
    run->free_edge = run[run->run.pages - 1].free_edge = false;
    pages_.store<relaxed>(pages() - run->run.pages);
  }

  /// Removes `count` pages that start `offset` pages into a free run.
  page_type* take(page_type* run, size_t offset, size_t count) noexcept {
    remove(run);
    if (offset != 0) {
      page_type* lead = run;
      run = lead->split(offset);
      link(lead);
    }
    if (run->run.pages != count) link(run->split(count));
    return run;
  }

  /// A run for which `fits` is true, or null if there is none. Looking at the front of each list finds one in constant
  /// time unless memory is nearly out; only then is every candidate tried.
  template <class Fits>
  page_type* find(size_t count, Fits fits) const noexcept {
    for (bool thorough = false;; thorough = true) {
      for (unsigned list = next_list(list_of(count)); list != list_count; list = next_list(list + 1)) {
        page_type* run = lists_[list].front();
        for (; run != nullptr; run = thorough ? lists_[list].after(run) : nullptr) {
          if (fits(run)) return run;
        }
      }
      if (thorough) return nullptr;
    }
  }

  /// A run that is not known to be zero.
  page_type* find_dirty() const noexcept {
    for (unsigned list = next_list(0); list != list_count; list = next_list(list + 1)) {
      if (lists_[list].front()->run.dirty != 0) return lists_[list].front();
    }
    return nullptr;
  }

 private:
  // One list for each length below 8, then four for each doubling up to 2^32 pages.
  static constexpr unsigned list_count = 128;

  static unsigned list_of(size_t count) noexcept {
    const unsigned shift = floor_log2(count | 4) - 2;
    return shift * 4 + static_cast<unsigned>(count >> shift);
  }

  unsigned next_list(unsigned list) const noexcept {
    for (; list < list_count; list = (list | (word_bits - 1)) + 1) {
      if (const uintptr_t bits = occupied_[list / word_bits] >> list % word_bits) return list + trailing_zeros(bits);
    }
    return list_count;
  }

  static page_type* join(page_type* run, const page_type* behind) noexcept {
    if (behind->run.dirty != 0) run->run.dirty = run->run.pages + behind->run.dirty;
    run->run.pages += behind->run.pages;
    return run;
  }

  void link(page_type* run) noexcept {
    const uint32_t count = run->run.pages;
    run[count - 1].run.pages = count;
    run->free_edge = run[count - 1].free_edge = true;
    const unsigned list = list_of(count);
    // Used pages go first: they are resident already, and `find_dirty` need look no further.
    lists_[list].insert(run->run.dirty != 0 ? lists_[list].front() : nullptr, run);
    occupied_[list / word_bits] |= uintptr_t{1} << list % word_bits;
    pages_.store<relaxed>(pages() + count);
  }

  atomic<size_t> pages_;
  uintptr_t occupied_[list_count / word_bits]{};
  ring<page_type> lists_[list_count];
};

}  // namespace kmem::detail
