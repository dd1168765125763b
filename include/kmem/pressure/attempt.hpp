#pragma once

#include <kmem/cache/stock.hpp>
#include <kmem/pressure/drain.hpp>
#include <kmem/pressure/trim.hpp>

namespace kmem::detail {

/// One try at memory that no cache has: the slabs, a good fit, a search of the free pages, and then growth. It reclaims
/// nothing, and waits for nothing but the grow hook.
template <class Core>
class attempt {
  using P = typename Core::platform;
  using span_type = span<P::page_size>;

 public:
  attempt(Core& core, block_request<P>& wanted, const request& terms, bool may_sleep) noexcept
      : core_(core), wanted_(wanted), terms_(terms), may_sleep_(may_sleep) {}

  /// Sets `wanted.pages.hindered` if a failure says nothing about the heap's memory.
  void* make() noexcept {
    wanted_.pages.hindered = false;
    if (void* p = take()) return p;
    if (void* p = build(search_pages(core_, wanted_.pages))) return p;
    if constexpr (Grows<P>) {
      if (!grower<Core>::is_worth_trying(core_, wanted_.pages)) return nullptr;
      if (void* p = make_room() ? take() : nullptr) return p;
      if (void* p = build(grow())) return p;
      if (hooks<P>::borrows && !TakesSmallLoans<P> && wanted_.pages.last_resort && !terms_.may_sleep())
        return use_idle_loan();
    }
    return nullptr;
  }

 private:
  KMEM_NOINLINE void* take() noexcept {
    for (void* p = nullptr;;) {
      section s(core_, &terms_, wanted_.pages.last_resort && terms_.may_sleep());
      if (wanted_.take_constructed != nullptr) p = wanted_.take_constructed(s, wanted_);
      if (p == nullptr) core_.slabs.allocate(s, wanted_, &p, 1);
      wanted_.pages.hindered = s.balked();
      if (p != nullptr || !s.is_unfinished()) return p;
    }
  }

  KMEM_NOINLINE void* build(span_type* run) noexcept {
    void* p = nullptr;
    if (run == nullptr) return p;
    section s(core_, &terms_);
    core_.slabs.build(s, wanted_, run, &p, 1);
    s.note(due::wake_reaper | due::check_resident);  // the pages were charged in a section that had no terms
    return p;
  }

  /// Before a heap grows, it takes back what is cached within reach, if that is much. It does so again only when its
  /// size has changed by an eighth: caches that fill again are in real use. Returns whether it did.
  bool make_room() noexcept {
    if (terms_.up_to < effort::flush || homes<P>::of_zone(wanted_.pages.zone) == no_home) return false;
    const size_t pages = core_.pages.zone(wanted_.pages.zone).total();
    if (may_sleep_)
      return_loans(core_, wanted_.pages.zone, wanted_.pages.pages, false);  // they are of no use as they are
    // Without `discard`, all that is mapped is resident, and the limit is meant to bound that too.
    if (!Discards<P> && may_sleep_ && pages + wanted_.pages.pages > core_.supply.limit())
      release_regions(core_, wanted_.pages.zone);
    if (core_.caches.budget.granted() < greater<size_t>(1 << 20, pages * P::page_size / 32)) return false;
    const size_t last = core_.growth.pages_at_last_flush.load();
    if (greater(pages, last) - lesser(pages, last) <= last / 8) return false;
    core_.growth.pages_at_last_flush.store(pages);
    flush_own_cache(core_);
    flush_shared_caches(core_, false);
    return true;
  }

  /// The host has no more, and this caller cannot give it the idle loans back. So it makes do with one that is too
  /// long.
  void* use_idle_loan() noexcept {
    if (wanted_.pool != nullptr) {
      block_request<P> generous = block_request<P>::from(*wanted_.pool);
      generous.pages.takes_any_loan = true;
      generous.pages.emergency = wanted_.pages.emergency;
      if (void* p = attempt(core_, generous, terms_, false).take()) return p;
    }
    return build(grower(core_, wanted_.pages, terms_, false).divide_idle_loan());
  }

  /// A slab from a loan stays as long as it was lent, so the length that suits its pool is asked for first.
  KMEM_NOINLINE span_type* grow() noexcept {
    if (hooks<P>::borrows && wanted_.pool != nullptr && !wanted_.pages.emergency && !wanted_.pages.holder &&
        (TakesSmallLoans<P> || core_.growth.lends.load())) {
      page_request longer = wanted_.pages;
      longer.pages = core_.slabs.next_length(*wanted_.pool);
      if (longer.pages != wanted_.pages.pages && grower<Core>::is_worth_trying(core_, longer)) {
        if (span_type* run = grower(core_, longer, terms_, may_sleep_).grow()) return run;
      }
    }
    return grower(core_, wanted_.pages, terms_, may_sleep_).grow();
  }

  Core& core_;
  block_request<P>& wanted_;
  const request& terms_;
  bool may_sleep_;
};

/// Borrows a slab for a record that the caches lacked, and leaves a block of it for the next miss.
template <class Core, class P = typename Core::platform>
KMEM_NOINLINE void feed_caches(Core& core, const request& terms) noexcept {
  auto* pool = core.caches.store.take_wanted();
  if (pool == nullptr || !(TakesSmallLoans<P> || core.growth.lends.load())) return;
  auto wanted = block_request<P>::from(*pool);
  if (!grower<Core>::is_worth_trying(core, wanted.pages)) return;
  if (auto* run = grower(core, wanted.pages, terms, false).grow()) {
    section s(core);
    void* p = nullptr;
    core.slabs.build(s, wanted, run, &p, 1);
    core.caches.store.keep_spare(s, *pool, p);
    if (!core.may_cache(pool->zone)) core.caches.store.free_spares(s);  // a drain may have passed meanwhile
  }
}

}  // namespace kmem::detail
