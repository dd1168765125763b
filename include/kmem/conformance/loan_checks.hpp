// With `small_loans`, any free may call `release`: in an interrupt, with interrupts off, or under a driver's lock.
#pragma once

#include <kmem/conformance/cpu_checks.hpp>
#include <kmem/conformance/memory_checks.hpp>

namespace kmem::detail::conformance {

template <class P, class Rig>
class loan_checks {
 public:
  static verdict releasing() noexcept {
    if constexpr (Grows<P> && TakesSmallLoans<P> && Interrupts<Rig>) {
      findings found;
      for (unsigned zone = 0; zone < hooks<P>::zone_count; ++zone) release_in_interrupts(zone, found);
      if constexpr (MasksInterrupts<P>) {
        expect_masked_after<P, Rig>(borrow_and_release, found, "grow or release turned interrupts on");
      }
      if (!found.clean()) return found.result();
      const verdict v = lock_order<P, Rig>(borrow_and_release);
      return v.skipped ? pass : v;
    }
    return skip("needs small_loans, and a rig with interrupts");
  }

 private:
  static block borrow(size_t pages, unsigned zone, bool may_sleep) noexcept {
    const size_t size = pages * P::page_size;
    return P::grow({size, size, 0, zone, may_sleep, may_sleep, may_sleep});
  }

  static void borrow_and_release() noexcept {
    if (const block b = borrow(1, 0, false)) P::release(b.data, b.size);
  }

  /// A thread borrows, as one that may sleep, and an interrupt releases. A loss shows if the zone runs dry of it.
  static void release_in_interrupts(unsigned zone, findings& found) noexcept {
    const size_t pages = lesser<size_t>(16, largest_request<P>(zone) / P::page_size);
    block loan = borrow(pages, zone, true);
    if (!loan) return;
    atomic<block*> handed{&loan};
    atomic<uint32_t> released;
    const auto handler = [&] {
      if (const block* b = handed.exchange(nullptr)) P::release(b->data, b->size), released.fetch_add(1);
    };
    interrupted<Rig>(handler, [&] {
      // A port may put off the real work, so a refusal counts only if it lasts.
      deadline<P> limit(patience / 2);
      for (uint32_t lent = 1; lent != enough_interrupts && !limit.expired(); nap<P>()) {
        if (released.load() != lent) continue;
        loan = borrow(pages, zone, true);
        if (!loan) continue;
        handed.store(&loan);
        ++lent;
        limit = deadline<P>(patience / 2);
      }
    });
    found.expect(released.load() != 0, "the rig's interrupts never came");
    found.expect(static_cast<bool>(loan), "what an interrupt released could not be borrowed again");
    if (handed.load() != nullptr) P::release(loan.data, loan.size);
  }
};

}  // namespace kmem::detail::conformance
