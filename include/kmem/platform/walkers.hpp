#pragma once

#include <kmem/platform/event.hpp>
#include <kmem/platform/thread_set.hpp>

namespace kmem::detail {

/// Lets a caller follow the lists of regions and callbacks for longer than one access, as sleepable RCU does: whoever
/// unlinks a node lets the walks that are under way end before the node goes. Entering never waits. A walk must not
/// sleep, or call out to anything that may.
template <class P>
class walkers {
 public:
  class walk : immovable {
   public:
    explicit walk(walkers& all) noexcept : all_(all), side_(all.side_.load() % 2) {
      if constexpr (HasThreadStorage<P>) ++own(side_);
      all_.counts_[side_].fetch_add(1);
    }

    ~walk() {
      const bool last = all_.counts_[side_].fetch_sub(1) == 1;
      if constexpr (HasThreadStorage<P>) --own(side_);
      if (last) all_.ended_.signal();
    }

   private:
    walkers& all_;
    unsigned side_;
  };

  /// May sleep.
  void let_pass() noexcept {
    for (unsigned side = 0; side != 2; ++side) {
      // New walks count on the other side, so this one drains.
      ended_.await([&] {
        side_.store(side + 1);
        return counts_[side].load() == 0;
      });
    }
  }

  /// For when every other thread has vanished.
  void forget_others() noexcept {
    for (unsigned side = 0; side != 2; ++side) counts_[side].store(own(side));
  }

 private:
  static unsigned& own(unsigned side) noexcept {
    return P::thread_storage::depth(side == 0 ? activity::even_walk : activity::odd_walk);
  }

  atomic<unsigned> side_;
  atomic<unsigned> counts_[2];
  event<P> ended_;
};

}  // namespace kmem::detail
