#pragma once

#include <kmem/page/fit.hpp>

namespace kmem::detail {

/// Counts the pages that a heap holds, against its limit. It takes no lock, so callers grow the heap side by side.
template <class Options>
class quota {
 public:
  static constexpr size_t emergency_share(size_t pages) noexcept {
    if constexpr (Options::emergency_divisor != 0) return pages / Options::emergency_divisor;
    return 0;
  }

  size_t held() const noexcept { return held_.load(); }
  size_t peak() const noexcept { return peak_.load<relaxed>(); }
  size_t limit() const noexcept { return limit_.load(); }
  void set_limit(size_t pages) noexcept { limit_.store(pages); }

  /// The most pages that may be held once `order` is met.
  size_t bound(const page_order& order) const noexcept {
    const size_t all = limit();
    if (order.emergency) return all;
    const size_t ordinary = all - emergency_share(all);
    return order.yields && held_back_zone_.load() == order.zone + 1 ? lesser(ordinary, ceiling_.load()) : ordinary;
  }

  bool has_room(const page_order& order) const noexcept {
    return order.prepaid || order.pages <= saturating_sub(bound(order), held());
  }

  bool charge(const page_order& order) noexcept {
    if (order.prepaid) return true;
    const size_t most = bound(order);
    size_t before = held();
    do {
      if (order.pages > saturating_sub(most, before)) return false;
    } while (!held_.compare_exchange(before, before + order.pages));
    const size_t after = before + order.pages;
    for (size_t top = peak(); top < after && !peak_.compare_exchange(top, after);) continue;
    return true;
  }

  void refund(size_t pages) noexcept {
    const size_t after = held_.fetch_sub(pages) - pages;
    // Racing refunds may leave the ceiling a little high, which only holds back less.
    if (held_back_zone_.load<relaxed>() != 0 && after + slack < ceiling_.load()) ceiling_.store(after + slack);
  }

  /// From now on, pages that come free are kept from the orders that yield.
  void hold_back(unsigned zone) noexcept {
    ceiling_.store(held() + slack);
    held_back_zone_.store(zone + 1);
  }

  void stop_holding_back() noexcept { held_back_zone_.store(0); }
  bool holds_back(unsigned zone) const noexcept { return held_back_zone_.load() == zone + 1; }

 private:
  // Room for a slab or two, so that interrupts that give back what they take are not refused.
  static constexpr size_t slack = 32;

  atomic<size_t> held_;
  atomic<size_t> peak_;
  atomic<size_t> limit_{SIZE_MAX};
  atomic<size_t> ceiling_;
  atomic<unsigned> held_back_zone_;  // plus one; 0 for none
};

}  // namespace kmem::detail
