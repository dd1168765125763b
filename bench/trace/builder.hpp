#pragma once

#include <algorithm>
#include <cstdint>
#include <string>
#include <unordered_map>
#include <vector>

#include "trace/fault.hpp"
#include "trace/trace.hpp"

namespace trace::detail {

struct request {
  std::uint64_t size;
  bool may_sleep;
  bool zeroed;
};

/// Turns blocks that are known by any key, an address or a file's slot number, into events on dense slots.
class builder {
 public:
  recording result;

  bool is_live(std::uint64_t key) const { return live_.contains(key); }

  /// The key must not be live. A block of size 0 takes the key but makes no event.
  void allocate(std::uint64_t cpu, std::uint64_t key, request asked) {
    if (live_.size() == max_slots) {
      throw fault("more blocks are live than the limit of " + std::to_string(max_slots));
    }
    if (asked.size == 0) {
      ++result.odd.empty_allocations;
      live_[key] = {};
      return;
    }
    if (vacant_.empty()) vacant_.push_back(result.slots++);
    const block taken{vacant_.back(), static_cast<std::uint32_t>(asked.size)};
    vacant_.pop_back();
    live_[key] = taken;
    live_bytes_ += taken.size;
    result.peak_bytes = std::max(result.peak_bytes, live_bytes_);
    append(cpu, taken, asked.zeroed ? action::allocate_zeroed : action::allocate, asked.may_sleep);
  }

  /// False if the key is not live.
  bool free(std::uint64_t cpu, std::uint64_t key) {
    const auto node = live_.extract(key);
    if (!node) return false;
    const block freed = node.mapped();
    if (freed.size == 0) {
      ++result.odd.empty_frees;
      return true;
    }
    vacant_.push_back(freed.slot);
    live_bytes_ -= freed.size;
    append(cpu, freed, action::free, false);
    return true;
  }

 private:
  struct block {
    std::uint32_t slot;
    std::uint32_t size;
  };

  void append(std::uint64_t cpu, block subject, action what, bool may_sleep) {
    if (result.events.size() == max_events) {
      throw fault("there are more events than the limit of " + std::to_string(max_events));
    }
    result.events.push_back({subject.slot, subject.size, static_cast<std::uint16_t>(cpu), what, may_sleep});
  }

  std::unordered_map<std::uint64_t, block> live_;
  std::vector<std::uint32_t> vacant_;
  std::uint64_t live_bytes_ = 0;
};

}  // namespace trace::detail
