// The slow path of `allocator::allocate_bulk`.
#pragma once

#include <kmem/platform/event.hpp>
#include <kmem/source/fatal.hpp>
#include <kmem/source/source.hpp>
#include <kmem/source/time_limit.hpp>

namespace kmem::detail {

/// The right to sleep while holding part of a bulk request. Two callers that did so could each wait for the other's
/// part, so a platform has one such turn, and whoever lacks it sleeps with empty hands.
template <class P>
class bulk_turn : immovable {
 public:
  /// A reclaimer that runs for the holder shares its turn.
  bulk_turn() noexcept : taken_(holder_.compare_exchange(found_, hooks<P>::thread())) {}

  ~bulk_turn() {
    if (!taken_) return;
    holder_.store(0);
    ended.signal();
  }

  explicit operator bool() const noexcept { return taken_ || found_ == hooks<P>::thread(); }

  static inline constinit event<P> ended;

 private:
  static inline constinit atomic<uintptr_t> holder_;

  uintptr_t found_ = 0;
  bool taken_;
};

/// Fills an array with blocks, or leaves it full of nulls. `S` is `Source`, const or not.
template <class Source, class S>
class bulk_request : immovable {
  using P = source_platform<Source>;
  using calls = source_hooks<S>;

 public:
  /// The first `held` places are filled already.
  bulk_request(S& source, layout shape, void** out, size_t count, size_t held, caller from) noexcept
      : source_(source), shape_(shape), out_(out), count_(count), held_(held), from_(from) {}

  bool attempt(request terms) noexcept {
    terms.from = from_;
    if (!is_possible(terms)) return give_back();
    if constexpr (Waits<P>) {
      if (can_wait_for<P>(terms)) return wait_in_turn(terms);
    }
    return fill(terms) || give_back();
  }

  /// Returns false, as the result of an attempt that ends here.
  bool give_back() noexcept {
    if (held_ != 0) calls::deallocate(source_, out_, held_, shape_, from_);
    held_ = 0;
    for (size_t i = 0; i != count_; ++i) out_[i] = nullptr;
    return false;
  }

 private:
  // With a clock a turn ends, as its holder may have the block that a single sleeper needs in order to free others.
  // Turns double, from a few time slices to what a person would not yet notice, so that a long wait still gets all.
  static constexpr uint32_t shortest_turn_ms = 4;
  static constexpr uint32_t longest_turn_ms = 128;

  bool is_possible(const request& terms) noexcept {
    if (count_ <= SIZE_MAX / shape_.size && calls::could_ever_allocate(source_, shape_, count_)) return true;
    if (terms.may_fail) return false;
    die<P>("%s(%zu): a request for %zu blocks can never be met", from_.function, shape_.size, count_);
  }

  bool fill(const request& terms, const time_limit<P>& limit = time_limit<P>(no_timeout)) noexcept {
    while (held_ != count_) {
      const block b = as_promised_by<Source>(source_.allocate(shape_, limit.applied_to(terms)), shape_, terms);
      if (!b) return false;
      out_[held_++] = b.data;
      held_ += calls::take_cached(source_, shape_, out_ + held_, count_ - held_);
    }
    return true;
  }

  bool wait_in_turn(const request& terms) noexcept {
    const time_limit<P> whole(terms.timeout_ms);
    for (uint32_t length = shortest_turn_ms;; length = lesser(2 * length, longest_turn_ms)) {
      if (fill(tentative(terms, effort::reclaim))) return true;
      uint32_t seen = bulk_turn<P>::ended.read();
      if (const bulk_turn<P> turn; turn) {
        const time_limit<P> limit = whole.sooner(time_limit<P>(length));
        if (fill(tentative(terms, effort::wait), limit)) return true;
        // Waiting does not help. Where that is a panic, the source knows the cause.
        if (!limit.expired()) return (!terms.may_fail && fill(terms, whole)) || give_back();
        ++seen;  // by the end of this turn
      }
      give_back();
      bulk_turn<P>::ended.wait(seen, whole.sooner(time_limit<P>(length)).left());
      if (whole.expired()) return fill(terms, whole) || give_back();
      if (!is_possible(terms)) return false;
    }
  }

  S& source_;
  layout shape_;
  void** out_;
  size_t count_;
  size_t held_;
  caller from_;
};

}  // namespace kmem::detail
