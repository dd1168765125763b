// Who may have pages: the limit, the emergency pool, and what is set aside for a waiter.
#pragma once

#include <kmem/page/page_layer.hpp>

namespace kmem::detail {

/// The pages that a heap holds, against its limit. It takes no lock, so callers grow the heap side by side.
struct page_quota {
  atomic<size_t> held;
  atomic<size_t> peak;
  atomic<size_t> limit{SIZE_MAX};
  atomic<size_t> set_aside;
  atomic<uint32_t> waiters;                       // that lack room under the limit, so that any zone's frees help them
  atomic<uint8_t> first_newcomer, last_newcomer;  // the stamps of the slabs that the latest hold wants emptied
};

/// Admission to one zone, and the zone's pressure.
template <class P, class Options>
class admission {
 public:
  static constexpr size_t emergency_share(size_t pages) noexcept {
    if constexpr (Options::emergency_divisor != 0) return pages / Options::emergency_divisor;
    return 0;
  }

  /// The free pages that only an emergency may take. A heap that grows is bounded by its quota alone.
  static size_t emergency_pages(const zone_pages<P>& zone) noexcept {
    return Grows<P> ? 0 : emergency_share(zone.total());
  }

  /// The most pages that the heap may hold once such a request is met.
  static size_t bound(const page_quota& q, const page_request& wanted) noexcept {
    const size_t all = q.limit.load();
    if (wanted.emergency) return all;
    return saturating_sub(all - emergency_share(all), Waits<P> && !wanted.holder ? q.set_aside.load() : 0);
  }

  /// Whether the zone's own free pages allow it.
  bool zone_has_room(const zone_pages<P>& zone, const page_request& wanted, size_t pages) const noexcept {
    if (Grows<P> || wanted.emergency) return true;
    const size_t kept = emergency_pages(zone) + (Waits<P> && !wanted.holder ? set_aside_.load() : 0);
    return kept == 0 || pages <= saturating_sub(zone.free_pages(), kept);
  }

  KMEM_WARM bool charge(page_quota& q, const zone_pages<P>& zone, const page_request& wanted,
                        size_t pages) const noexcept {
    if (!zone_has_room(zone, wanted, pages)) return false;
    const size_t most = bound(q, wanted);
    size_t before = q.held.load<relaxed>();
    do {
      // A stale count must not be the cause of a refusal.
      if (pages > saturating_sub(most, before)) before = q.held.load();
      if (pages > saturating_sub(most, before)) return false;
    } while (!q.held.compare_exchange(before, before + pages));
    const size_t after = before + pages;
    for (size_t top = q.peak.load<relaxed>(); top < after && !q.peak.compare_exchange(top, after);) continue;
    return true;
  }

  /// Where others may not allocate now. The two ends are read apart, which at worst misplaces it for one call.
  window fenced_off(const page_request& wanted) const noexcept {
    if (!Waits<P> || KMEM_LIKELY(!is_held()) || wanted.holder || wanted.emergency) return {};
    return {window_start_.load(), window_end_.load()};
  }

  /// A *hold* sets aside what one waiter needs: that many pages, and a place for them unless it can grow the heap.
  bool begin_hold(page_quota& q, size_t pages, window place) noexcept {
    if (size_t none = 0; !set_aside_.compare_exchange(none, pages)) return false;
    window_start_.store(place.start);
    window_end_.store(place.end);
    q.set_aside.fetch_add(pages);
    return true;
  }

  void end_hold(page_quota& q) noexcept {
    window_end_.store(0);
    q.set_aside.fetch_sub(set_aside_.exchange(0));
  }

  bool is_held() const noexcept { return set_aside_.load() != 0; }

  // The requests that are short of this zone's memory, and those of them that one freed block could serve.
  atomic<uint32_t> waiters;
  atomic<uint32_t> block_waiters;

 private:
  atomic<size_t> set_aside_;
  atomic<uintptr_t> window_start_, window_end_;
};

/// The page layer behind each zone's admission: what the slabs draw on.
template <class P, class Options>
class page_supply {
  using pages_type = page_layer<P, Options>;
  using admission_type = admission<P, Options>;
  using span_type = span<P::page_size>;

 public:
  constexpr explicit page_supply(pages_type& pages) noexcept : pages_(pages) {}

  /// For a search of the page layer's own. It charges the pages if it says yes.
  KMEM_WARM auto admitter(access& a, const page_request& wanted) noexcept {
    return [this, &a, &wanted](size_t pages) { return charge(a, wanted, pages); };
  }

  /// A good fit, in bounded time.
  KMEM_NOINLINE span_type* take(access& a, page_request& wanted) noexcept {
    if (wanted.physical != nullptr) return nullptr;
    wanted.avoid = zone(wanted.zone).fenced_off(wanted);
    span_type* run = pages_.zone(wanted.zone).take(a, wanted, [&](size_t pages) { return charge(a, wanted, pages); });
    if (Discards<P> && run != nullptr && (run->run.shelf & free_runs<P>::dirty) == 0) a.note(due::check_resident);
    return run;
  }

  KMEM_NOINLINE void give(access& a, span_type* run, size_t pages) noexcept {
    const unsigned index = run->home().zone;
    quota_.held.fetch_sub(pages);
    if (homes<P>::of_zone(index) == no_home) held_elsewhere_.fetch_sub(pages);
    pages_.give(a, run, pages);
    if (is_pressed(index)) a.note(due::wake_waiters);
    if constexpr (WakesReaper<P>) a.note(due::wake_reaper);
  }

  /// Whether a request for that many pages would be admitted now.
  bool has_room(const page_request& wanted) const noexcept {
    return has_quota(wanted) && zone(wanted.zone).zone_has_room(pages_.zone(wanted.zone), wanted, wanted.pages);
  }
  bool has_quota(const page_request& wanted) const noexcept {
    return wanted.pages <= saturating_sub(admission_type::bound(quota_, wanted), quota_.held.load());
  }

  /// Whether a slab's blocks are not for this request.
  KMEM_WARM bool shuns(const span_type* slab, const page_request& wanted) const noexcept {
    if (KMEM_UNLIKELY(slab->from_emergency_pool) && !wanted.emergency && !emergency_pool_is_whole(wanted.zone))
      return true;
    return Waits<P> && KMEM_UNLIKELY(quota_.set_aside.load<relaxed>() != 0) && is_awaited(slab, wanted);
  }

  void note_free_blocks(access& a, unsigned index) const noexcept {
    if (Waits<P> && zone(index).block_waiters.load() != 0) a.note(due::wake_waiters);
  }

  KMEM_NOINLINE bool emergency_pool_is_whole(unsigned index) const noexcept {
    return held() <= admission_type::bound(quota_, {.holder = true}) &&
           pages_.zone(index).free_pages() >= admission_type::emergency_pages(pages_.zone(index));
  }

  /// Under *pressure*, a zone's frees go to the slabs, where a request that is short can get at them.
  KMEM_WARM bool is_pressed(unsigned index) const noexcept {
    return zone(index).waiters.load() != 0 || (hooks<P>::zone_count > 1 && quota_.waiters.load() != 0);
  }

  admission_type& zone(unsigned index) noexcept { return zones_[hooks<P>::zone_count == 1 ? 0 : index]; }
  const admission_type& zone(unsigned index) const noexcept { return zones_[hooks<P>::zone_count == 1 ? 0 : index]; }
  page_quota& shared() noexcept { return quota_; }

  // Sizes, in pages.

  size_t held() const noexcept { return quota_.held.load(); }
  size_t peak() const noexcept { return quota_.peak.load<relaxed>(); }
  size_t limit() const noexcept { return quota_.limit.load(); }

  /// The most that a zone could ever give to one request.
  size_t capacity_for(const page_request& wanted) const noexcept {
    if (wanted.emergency) return lesser(limit(), memory_of(wanted.zone));
    return lesser(admission_type::bound(quota_, {.holder = true}),
                  memory_of(wanted.zone) - admission_type::emergency_pages(pages_.zone(wanted.zone)));
  }

  /// The same for all the homes together.
  size_t home_capacity() const noexcept {
    size_t sum = 0;
    for (unsigned home = 0; home < homes<P>::count; ++home) sum += capacity_for({.zone = homes<P>::zone(home)});
    return homes<P>::several
               ? lesser(lesser(sum, pages_type::longest_run), admission_type::bound(quota_, {.holder = true}))
               : sum;
  }

  /// Pages in use in other zones count against the limit, but take nothing from the homes' memory.
  size_t available() const noexcept {
    const size_t elsewhere = hooks<P>::zone_count > homes<P>::count ? held_elsewhere_.load<relaxed>() : 0;
    if (elsewhere == 0) return saturating_sub(home_capacity(), held());
    return saturating_sub(lesser(home_capacity() + elsewhere, admission_type::bound(quota_, {.holder = true})), held());
  }

  /// In bytes, as it was set.
  size_t capacity_in_bytes(unsigned index) const noexcept {
    return limit() <= memory_of(index) ? limit_bytes_.load() : memory_of(index) * pages_type::page_cost;
  }

  void set_limit(size_t bytes) noexcept {
    limit_bytes_.store(bytes);
    quota_.limit.store(bytes == unlimited ? SIZE_MAX : bytes / pages_type::page_cost);
  }

  // A slab is stamped with the epoch whenever a block is taken from it. That tells what is in recent use.
  KMEM_WARM uint8_t epoch() const noexcept { return static_cast<uint8_t>(epoch_.load<relaxed>()); }
  uint8_t next_epoch() noexcept { return static_cast<uint8_t>(epoch_.fetch_add(1) + 1); }

  /// A reaper heals only what stays sparse. Without one, and for borrowed slabs, it cannot wait.
  bool heals_at_once() const noexcept { return TakesSmallLoans<P> || !is_maintained.load<relaxed>(); }
  atomic<bool> is_maintained;

 private:
  /// Whether a holder waits for the slab to empty: it lies in the holder's place, or is a newcomer while the holder
  /// lacks room under the limit. An older slab is taken to stay anyway, so its holes are for anyone.
  KMEM_NOINLINE bool is_awaited(const span_type* slab, const page_request& wanted) const noexcept {
    if (wanted.holder || wanted.emergency) return false;
    if (zone(wanted.zone).fenced_off(wanted).overlaps(slab->address(), size_t{slab->slab_pages} * P::page_size))
      return true;
    return held() > admission_type::bound(quota_, wanted) &&
           stamped_since(slab->stamp.template load<relaxed>(), quota_.first_newcomer.load(),
                         quota_.last_newcomer.load());
  }

  KMEM_WARM bool charge(access& a, const page_request& wanted, size_t pages) noexcept {
    if constexpr (WakesReaper<P>) a.note(due::wake_reaper);
    if (!zone(wanted.zone).charge(quota_, pages_.zone(wanted.zone), wanted, pages)) return false;
    if (homes<P>::of_zone(wanted.zone) == no_home) held_elsewhere_.fetch_add(pages);
    return true;
  }

  size_t memory_of(unsigned index) const noexcept {
    return greater(pages_.zone(index).total(), hooks<P>::capacity(index) / pages_type::page_cost);
  }

  pages_type& pages_;
  atomic<uint32_t> epoch_;
  atomic<size_t> held_elsewhere_;  // in the zones that are no home
  atomic<size_t> limit_bytes_{unlimited};
  admission_type zones_[hooks<P>::zone_count];
  alignas(hooks<P>::line) page_quota quota_;
};

}  // namespace kmem::detail
