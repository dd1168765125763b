#pragma once

#include <kmem/platform/event.hpp>

namespace kmem::detail {

/// Lets a caller follow the lists of regions and callbacks for longer than one access, as sleepable RCU does: whoever
/// unlinks a node lets the walks that are under way end before the node goes. Entering never waits. A walk must not
/// sleep, or call out to anything that may.
template <class P>
class walkers {
 public:
  class walk : immovable {
   public:
    explicit walk(walkers& all) noexcept : all_(all), count_(all.own_counts()[all.side_.load() % 2]) {
      count_.fetch_add(1);
    }

    ~walk() {
      if (count_.fetch_sub(1) == 1) all_.ended_.signal();
    }

   private:
    walkers& all_;
    atomic<unsigned>& count_;
  };

  /// May sleep.
  void let_pass() noexcept {
    for (unsigned side = 0; side != 2; ++side) {
      // New walks count on the other side, so this one drains.
      ended_.await([&] {
        side_.store(side + 1);
        return is_clear(side);
      });
    }
  }

 private:
  // Where a CPU is a thread, each has counts of its own, and those of a thread that vanishes can be told apart.
  atomic<unsigned>* own_counts() noexcept {
    if constexpr (HasCpuStorage<P>) return P::cpu_storage::own().walks;
    return counts_;
  }

  bool is_clear(unsigned side) const noexcept {
    bool clear = counts_[side].load() == 0;
    if constexpr (HasCpuStorage<P>)
      P::cpu_storage::for_each([&](auto& cpu) { clear = clear && cpu.walks[side].load() == 0; });
    return clear;
  }

  atomic<unsigned> side_;
  atomic<unsigned> counts_[2];
  event<P> ended_;
};

}  // namespace kmem::detail
