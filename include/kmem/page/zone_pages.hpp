#pragma once

#include <kmem/page/quota.hpp>
#include <kmem/platform/lock.hpp>

namespace kmem::detail {

/// The pages of one zone. Every operation completes without the lock if it cannot have it: pages then come from the
/// interrupt reserve, and go to a lock-free list.
template <class P, class Options>
class alignas(hooks<P>::line) zone_pages {
  using page_type = page<P::page_size>;
  using quota_type = quota<Options>;

 public:
  size_t total() const noexcept { return total_.load<relaxed>(); }
  size_t free_pages() const noexcept { return runs_.pages(); }
  void count_added(size_t pages) noexcept { total_.fetch_add(pages); }

  /// The free pages that only an emergency may take. A heap that grows is bounded by its quota alone.
  size_t emergency_pages() const noexcept { return Grows<P> ? 0 : quota_type::emergency_share(total()); }

  page_type* allocate(access<P>& a, quota_type& quota, const page_order& order) noexcept {
    page_type* run = nullptr;
    if (const locked guard(a, lock_); guard) {
      run = take_locked(quota, order);
      if (run != nullptr && a.may_spin() && reserve_step() != 0) refill_reserve(a);
    }
    if (run == nullptr && has_reserve && !a.may_spin()) run = take_reserved(a, quota, order);
    return run;
  }

  /// Cuts `order` out of a run that the caller owns, and leaves the rest of it in `parcel`.
  page_type* cut(access<P>& a, quota_type& quota, page_type*& parcel, const page_order& order) noexcept {
    const size_t offset = fit(parcel, order);
    if (offset == no_fit || !quota.charge(order)) return nullptr;
    page_type* run = parcel;
    if (offset != 0) {
      run = parcel->split(offset);
      insert(a, parcel);
    }
    parcel = run->run.pages != order.pages ? run->split(order.pages) : nullptr;
    return run;
  }

  void insert(access<P>& a, page_type* run) noexcept {
    a.note_supply();
    if (const locked guard(a, lock_); guard) return runs_.insert(run);
    deferred_.push(run);
  }

  /// Takes the unused part of a new region. If the lock cannot be had now, the next such caller needs it most.
  void donate(access<P>& a, page_type* run) noexcept {
    if (has_reserve && !a.may_spin()) {
      run = reserve_.exchange(run);
      reserve_short_.store<relaxed>(true);
      a.note_supply();
    }
    if (run != nullptr) insert(a, run);
  }

  void collect_deferred(access<P>& a) noexcept {
    for (page_type* run = deferred_.take_all(); run != nullptr;) {
      page_type* next = run->next;
      insert(a, run);
      run = next;
    }
  }

  void keep_reserve(access<P>& a) noexcept {
    if (reserve_step() == 0) return;
    if (const locked guard(a, lock_); guard) refill_reserve(a);
  }

  void release_reserve(access<P>& a) noexcept {
    if (!has_reserve || reserve_.load() == nullptr) return;
    reserve_short_.store<relaxed>(true);
    if (page_type* run = reserve_.exchange(nullptr)) insert(a, run);
  }

  /// Takes out a region's pages if all of them are free.
  bool retire(access<P>& a, region<P::page_size>& r) noexcept {
    const locked guard(a, lock_);
    page_type* run = r.descriptors();
    if (!guard || !run->free_edge || run->run.pages != r.pages()) return false;
    runs_.remove(run);
    total_.fetch_sub(r.pages());
    return true;
  }

  page_type* take_dirty(access<P>& a) noexcept {
    const locked guard(a, lock_);
    page_type* run = guard ? runs_.find_dirty() : nullptr;
    if (run != nullptr) runs_.remove(run);
    return run;
  }

  /// Runs `work`, if the lock can be had. A page that is freed meanwhile is not put to a new use.
  template <class Work>
  void without_reuse(access<P>& a, Work work) noexcept {
    const locked guard(a, lock_);
    if (!guard) return;
    no_reuse_.store(true);
    work();
    no_reuse_.store<release>(false);
  }

 private:
  // Where interrupts are masked, none finds the lock held by its own CPU.
  static constexpr bool has_reserve = !MasksInterrupts<P>;

  page_type* take_locked(quota_type& quota, const page_order& order) noexcept {
    if (order.pages > saturating_sub(free_pages(), order.emergency ? 0 : emergency_pages())) return nullptr;
    size_t offset = no_fit;
    page_type* run = runs_.find(order.pages, [&](page_type* candidate) {
      offset = fit(candidate, order);
      return offset != no_fit;
    });
    return run != nullptr && quota.charge(order) ? runs_.take(run, offset, order.pages) : nullptr;
  }

  /// Interrupts that free as much as they allocate live on their own frees.
  page_type* take_deferred(access<P>& a, quota_type& quota, const page_order& order) noexcept {
    page_type* chain = deferred_.take_all();
    page_type** place = &chain;
    const bool barred = no_reuse_.load();  // after the take, or a run freed in between would slip through
    while (*place != nullptr && (barred || fit(*place, order) == no_fit)) place = &(*place)->next;
    page_type* parcel = *place;
    if (parcel != nullptr) *place = parcel->next;
    if (chain != nullptr) {
      deferred_.push_chain(chain);
      a.note_supply();  // a sleeper may have looked while the list was out
    }
    page_type* run = parcel != nullptr ? cut(a, quota, parcel, order) : nullptr;
    if (parcel != nullptr) insert(a, parcel);
    return run;
  }

  KMEM_COLD page_type* take_reserved(access<P>& a, quota_type& quota, const page_order& order) noexcept {
    if (page_type* run = a.may_search_deferred() ? take_deferred(a, quota, order) : nullptr) return run;
    page_type* parcel = reserve_.exchange(nullptr);
    page_type* run = parcel != nullptr ? cut(a, quota, parcel, order) : nullptr;
    if (run == nullptr) {
      const size_t enough = 2 * greater(order.pages, reserve_wanted_.load<relaxed>());
      reserve_wanted_.store<relaxed>(lesser(enough, total()));
    }
    if (parcel != nullptr) donate(a, parcel);
    reserve_short_.store<relaxed>(true);
    return run;
  }

  /// The pages that a refill of the reserve should take now, or 0. The reserve starts at 64 pages and doubles whenever
  /// it falls short, up to 1/32 of the zone. Until they are cut from it, its pages are not charged to the quota.
  size_t reserve_step() const noexcept {
    if (!has_reserve || !reserve_short_.load<relaxed>()) return 0;
    const size_t count = lesser(reserve_wanted_.load<relaxed>(), total() / 32);
    return free_pages() >= 2 * count + emergency_pages() ? count : 0;
  }

  KMEM_COLD void refill_reserve(access<P>& a) noexcept {
    const size_t count = reserve_step();
    if (count == 0) return;
    page_type* run = runs_.find(count, [&](page_type* candidate) { return candidate->run.pages >= count; });
    if (run == nullptr) {
      reserve_wanted_.store<relaxed>(divide_up(count, 2));  // or every call would search again
      return;
    }
    reserve_short_.store<relaxed>(false);
    a.note_supply();  // for a sleeper that has just found the reserve empty
    // From the far end, so that it does not split the memory that is about to be used.
    if (page_type* old = reserve_.exchange(runs_.take(run, run->run.pages - count, count))) runs_.insert(old);
  }

  lock_of<P> lock_{};
  atomic<bool> reserve_short_{true};
  atomic<bool> no_reuse_;
  atomic<size_t> total_;
  atomic<page_type*> reserve_;
  atomic<size_t> reserve_wanted_{64};
  inbox<page_type> deferred_;
  free_runs<P::page_size> runs_;
};

}  // namespace kmem::detail
