#pragma once

#include <kmem/pressure/trim.hpp>

namespace kmem::detail {

/// Gives pages back while the reaper cannot be started, because no request has been one that may sleep.
///
/// Nobody may call again, so it cannot wait to see which pages stay idle. It discards what is beyond an allowance at
/// once, and allows as much more as the heap soon takes again. Its figures are hints, so callers may race on them.
class reaper_stand_in {
 public:
  /// The heap's pages in use have changed. `now` is in seconds.
  template <class Core, class P = typename Core::platform>
  KMEM_COLD void review([[maybe_unused]] Core& core, [[maybe_unused]] uint32_t now) noexcept {
    if constexpr (DiscardsAnywhere<P> && free_runs<P>::dirty != 0) {
      constexpr size_t usual = (8 << 20) / P::page_size;
      const size_t held = core.supply.held(), dirty = core.pages.zone(0).dirty_pages();
      if (now - last_fall_.load<relaxed>() > longest_cycle) {
        trough_.store<relaxed>(SIZE_MAX);
        cycle_.store<relaxed>(0);
      }
      const size_t cycle = greater(cycle_.load<relaxed>(), saturating_sub(held, trough_.load<relaxed>()));
      cycle_.store<relaxed>(cycle);
      if (dirty <= usual) return;
      last_fall_.store<relaxed>(now);
      trough_.store<relaxed>(lesser(trough_.load<relaxed>(), held));
      const size_t allowed = usual / 2 + cycle + cycle / 4;
      if (dirty > allowed + usual / 2) discard_pages(core, 0, dirty - allowed, false);
    }
  }

 private:
  static constexpr uint32_t longest_cycle = 3;  // seconds, as the reaper's period

  atomic<uint32_t> last_fall_;       // when many pages last lay idle
  atomic<size_t> trough_{SIZE_MAX};  // the fewest pages held since the cycle began
  atomic<size_t> cycle_;             // the most that were taken again
};

}  // namespace kmem::detail
