// Keeping a large request from starving behind a stream of small ones, at the least cost to them.
#pragma once

#include <kmem/cache/span_walk.hpp>
#include <kmem/pressure/admission.hpp>
#include <kmem/pressure/growth.hpp>
#include <kmem/pressure/wait_queue.hpp>

namespace kmem::detail {

/// Decides when a waiter sets memory aside, and which.
///
/// What has been in use since before the waiter came may stay for ever, and holding back others does nothing about it.
/// So a hold begins only when *newcomers* alone are in the way: memory that was taken since, and is likely to come
/// back. A newcomer may also own what the waiter needs while it asks for more, so a hold ends after a while. Those that
/// have outlasted it are newcomers no more, and the next hold is longer. Holds that prove futile come ever more rarely.
template <class Core>
class hold_policy : immovable {
  using P = typename Core::platform;
  static constexpr size_t page_size = P::page_size;

 public:
  hold_policy(Core& core, waiter<P>& w, uint64_t now) noexcept
      : core_(core), waiter_(w), since_(core.supply.next_epoch()), next_change_(now + pause_) {}

  ~hold_policy() {
    if (is_on()) core_.waiters.end_hold(core_, waiter_);
  }

  bool is_on() const noexcept { return waiter_.held_zone.load() != no_home; }

  /// Says that memory came free, and the waiter did not get it.
  void note_passed_over() noexcept { passed_over_ = true; }

  /// When `review` next has something to do.
  uint64_t next_change() const noexcept { return has_begun_ || passed_over_ ? next_change_ : forever; }

  /// Call it after an attempt has failed.
  void review(uint64_t now) noexcept {
    if (has_begun_ && !has_drained_ && core_.supply.held() < drained_below_) {
      has_drained_ = true;
      next_change_ = lesser(next_change_, now + shortest);  // the last free may have come after the attempt
    }
    if (has_begun_ && (now >= next_change_ || !is_on())) return end(now);
    if (now < next_change()) return;
    passed_over_ = false;
    for (const block_request<P>* r = waiter_.first; r != waiter_.end && !has_begun_; ++r) try_to_begin(r->pages);
    pause_ = lesser(2 * pause_, longest / 16);
    next_change_ = greater(now, hooks<P>::now()) + (has_begun_ ? length_ : pause_);
    // Epochs wrap, and the more of them count as new, the more old stamps pass for it.
    if (static_cast<uint8_t>(core_.supply.epoch() - since_) > 64) since_ = core_.supply.next_epoch();
  }

 private:
  // From a few time slices, in which most users finish with their blocks, to longer than a slow device takes.
  static constexpr uint64_t shortest = 2 * millisecond;
  static constexpr uint64_t longest = 2048 * millisecond;

  struct survey {
    size_t old_pages = 0, old_in_zone = 0, new_in_zone = 0;
    window opening{};  // a place for the request with only newcomers in it
  };

  void end(uint64_t now) noexcept {
    core_.waiters.end_hold(core_, waiter_);
    since_ = core_.supply.next_epoch();
    if (has_drained_ || length_ == longest) rest_ = lesser(greater(4 * rest_, longest), 64 * longest);
    next_change_ = now + greater(length_, rest_);
    length_ = lesser(4 * length_, longest);
    has_begun_ = has_drained_ = false;
  }

  KMEM_NOINLINE void try_to_begin(page_request wanted) noexcept {
    if (core_.supply.zone(wanted.zone).is_held()) return;
    wanted.avoid = {};
    wanted.holder = true;
    survey s = take_survey(wanted);
    if (s.old_pages + wanted.pages > admission<P, typename Core::options>::bound(core_.supply.shared(), wanted) ||
        s.old_in_zone + wanted.pages > core_.supply.capacity_for(wanted)) {
      return;
    }
    if (s.opening.end == 0 && !could_grow_for(core_, wanted)) return;
    drained_below_ = 0;
    if (s.opening.end == 0 && core_.supply.has_quota(wanted)) {
      // Only the platform is short. It may have enough once the newcomers' memory has gone back to it.
      if (!Releases<P> || s.new_in_zone < wanted.pages / 2 || is_lost_in_the_host(s, wanted)) return;
      s.opening = {0, UINTPTR_MAX - page_size + 1};
      drained_below_ = s.old_pages + 1;
    }
    core_.supply.shared().first_newcomer.store(since_);
    core_.supply.shared().last_newcomer.store(static_cast<uint8_t>(core_.supply.next_epoch() - 1));
    has_begun_ = core_.waiters.begin_hold(core_, waiter_, wanted, s.opening, hooks<P>::now() + length_);
  }

  /// Whether the newcomers are so small a part of the host's memory that it cannot be they who keep it short.
  static bool is_lost_in_the_host([[maybe_unused]] const survey& s,
                                  [[maybe_unused]] const page_request& wanted) noexcept {
    if constexpr (requires { P::capacity(0U); })
      return s.new_in_zone + wanted.pages < saturating_sub(P::capacity(wanted.zone) / page_size, s.old_in_zone) / 64;
    return false;
  }

  survey take_survey(const page_request& wanted) noexcept {
    survey s;
    const typename walkers<P>::walk walk(core_.readers);
    for (auto* r = core_.pages.regions.front(); r != nullptr; r = r->next.load()) {
      const bool ours = r->zone == wanted.zone, splits = ours && !core_.pages.is_directory(*r);
      char *gap = r->first(), *longest_gap = gap;
      size_t longest_pages = 0;
      const auto end_gap = [&](char* end, char* next) {
        if (const size_t pages = (address_of(end) - address_of(gap)) / page_size; pages > longest_pages) {
          longest_gap = gap;
          longest_pages = pages;
        }
        gap = next;
      };
      for_each_span(core_, *r, [&](const sighting<P>& each) {
        const bool is_new = stamped_since(each.head->stamp.template load<relaxed>(), since_, core_.supply.epoch());
        s.new_in_zone += is_new && ours ? each.pages : 0;
        if (is_new) return;
        s.old_pages += each.pages;
        s.old_in_zone += ours ? each.pages : 0;
        end_gap(each.start, each.start + each.pages * page_size);
      });
      if (!splits || s.opening.end != 0) continue;
      end_gap(r->first() + r->pages * page_size, nullptr);
      if (const size_t offset = fit(r, longest_gap, longest_pages, wanted); offset != no_fit) {
        const uintptr_t start = address_of(longest_gap) + offset * page_size;
        s.opening = {start, start + wanted.pages * page_size};
      }
    }
    return s;
  }

  Core& core_;
  waiter<P>& waiter_;
  uint8_t since_;
  bool passed_over_ = false;
  bool has_begun_ = false;    // a hold, which another thread may have ended since
  bool has_drained_ = false;  // the newcomers have gone, and the platform still refuses
  size_t drained_below_ = 0;  // pages held
  uint64_t rest_ = 0;         // after a futile hold
  uint64_t length_ = shortest;
  uint64_t pause_ = shortest;  // between two surveys, which take time in proportion to the heap
  uint64_t next_change_;
};

}  // namespace kmem::detail
