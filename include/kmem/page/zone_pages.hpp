#pragma once

#include <kmem/page/detour.hpp>
#include <kmem/page/free_runs.hpp>

namespace kmem::detail {

/// The free pages of one zone, and their lock. Every function does a bounded amount of work. Those that hand out pages
/// take `admit(pages)`, which is asked last and may refuse.
template <class P>
class alignas(hooks<P>::line) zone_pages {
  static constexpr size_t page_size = P::page_size;
  using span_type = span<page_size>;
  using region_type = region<page_size>;
  using runs_type = free_runs<P>;

 public:
  // These may be read without the lock.
  size_t total() const noexcept { return total_.load<relaxed>(); }
  uint8_t period() const noexcept { return runs_.period(); }
  size_t unmarked_pages() const noexcept { return unmarked_.load(); }
  size_t dirty_pages() const noexcept { return runs_.dirty_pages(); }
  size_t free_pages() const noexcept { return runs_.pages() + unmarked_.load<relaxed>() + idle_loan_pages(); }
  bool has_deferred() const noexcept { return !hooks<P>::solitary && !deferred_.empty(); }

  size_t idle_loan_pages() const noexcept {
    if constexpr (hooks<P>::borrows) return loans_.pages();
    return 0;
  }

  /// Free pages that cost the platform memory. Without `discard`, those of fixed regions cannot be told from them.
  size_t unreturned_pages() const noexcept { return Grows<P> ? idle_pages() : 0; }

  void count(size_t change) noexcept { total_.fetch_add(change); }

  /// Takes on a region none of whose pages is marked yet.
  void add_unmarked(region_type& r) noexcept {
    unmarked_.fetch_add(r.pages);
    r.next_to_mark = to_mark_.load();
    while (!to_mark_.compare_exchange(r.next_to_mark, &r)) continue;
  }

  /// Makes a slice of unmarked pages a free run: of region `r`, or of any. False if there was none to be had.
  bool mark_more(access& a, region_type* r = nullptr) noexcept {
    const locked guard(a, lock_);
    if (!guard || !mark_slice(r)) return false;
    keep_reserve(0);
    return true;
  }

  /// A good fit for a request with no physical constraints.
  template <class Admit>
  span_type* take(access& a, const page_request& wanted, Admit admit) noexcept {
    if (const locked guard(a, lock_); KMEM_LIKELY(guard)) {
      if (wanted.last_resort) release_reserve_locked();
      span_type* run = take_locked(wanted, admit);
      if (run != nullptr || wanted.last_resort) keep_reserve(wanted.zone);
      return run;
    }
    if constexpr (hooks<P>::holders_stall) return take_without_lock(a, wanted, admit);
    return nullptr;
  }

  /// Cuts `wanted` from a run that the caller owns, and gives up the rest.
  template <class Admit>
  span_type* cut(access& a, span_type* run, size_t offset, const page_request& wanted, Admit admit) noexcept {
    span_type *rest = run, *taken = nullptr;
    if (offset != no_fit && admit(wanted.pages)) {
      taken = offset != 0 ? run->split(offset) : run;
      if (offset != 0) insert(a, run);
      rest = taken->run.pages != wanted.pages ? taken->split(wanted.pages) : nullptr;
    }
    if constexpr (hooks<P>::holders_stall) {
      if (rest != nullptr && (wanted.hindered || !a.unhindered())) rest = reserve_.replace(rest);  // for the next such
    }
    if (rest != nullptr) insert(a, rest);
    a.note(due::wake_waiters);
    return taken;
  }

  /// Takes a run whose `shelf` and `zero` are set, or a loan.
  void insert(access& a, span_type* run) noexcept {
    if (const locked guard(a, lock_); KMEM_LIKELY(guard)) {
      if constexpr (hooks<P>::borrows) {
        if (TakesSmallLoans<P> && is_loan(run)) a.note(due::return_loans);
        if (is_loan(run)) return loans_.link(run);
      }
      return runs_.insert(run);
    }
    deferred_.push(a, run);
  }

  /// Finishes one free that could not have the lock.
  void collect_deferred(access& a) noexcept {
    if (span_type* run = deferred_.pop(a)) {
      insert(a, run);
      a.note(due::wake_waiters);
    }
  }

  void release_reserve(access& a) noexcept {
    if constexpr (hooks<P>::holders_stall) {
      if (const locked guard(a, lock_); guard) release_reserve_locked();
    }
  }

  /// Runs `work(free_runs&)` under the lock, if that can be had.
  template <class Work>
  KMEM_WARM void with_runs(access& a, Work work) noexcept {
    if (const locked guard(a, lock_); guard) work(runs_);
  }

  /// The same, and a page that is freed meanwhile is not put to a new use.
  template <class Work>
  void without_reuse(access& a, Work work) noexcept {
    with_runs(a, [&](runs_type&) {
      no_reuse_.store(true);
      work();
      no_reuse_.store<release>(false);
    });
  }

  /// Takes out a loan that is not in use, or one that has not been in this period.
  span_type* take_idle_loan(access& a, bool only_cold) noexcept {
    const locked guard(a, lock_);
    span_type* loan =
        !guard ? nullptr
               : loans_.find_oldest([&](const span_type* each) { return !only_cold || runs_.cold_pages(each) != 0; });
    if (loan != nullptr) loans_.unlink(loan);
    return loan;
  }

  template <class Suits>
  span_type* take_longest_loan(access& a, Suits suits) noexcept {
    const locked guard(a, lock_);
    span_type* loan = guard ? loans_.longest() : nullptr;
    if (loan == nullptr || !suits(loan)) return nullptr;
    loans_.unlink(loan);
    return loan;
  }

  static bool is_loan(const span_type* run) noexcept {
    return hooks<P>::borrows && run->home().kind == region_kind::directory;
  }

 private:
  // Marking this many takes about as long as the rest of a slow allocation.
  static constexpr size_t slice = 1024;

  template <class Admit>
  KMEM_WARM span_type* take_locked(const page_request& wanted, Admit admit) noexcept {
    size_t offset = 0;
    if constexpr (hooks<P>::borrows) {
      if (span_type* loan = loans_.find(wanted, offset); loan != nullptr && offset == 0 && suits(loan, wanted)) {
        if (!admit(loan->run.pages)) return nullptr;
        loans_.unlink(loan);
        return loan;
      }
    }
    span_type* run = runs_.find(wanted, offset);
    if (run == nullptr && mark_slice(nullptr)) run = runs_.find(wanted, offset);
    if (run == nullptr) return nullptr;
    return admit(wanted.pages) ? runs_.take(run, offset, wanted.pages) : nullptr;
  }

  size_t idle_pages() const noexcept { return (Discards<P> ? dirty_pages() : runs_.pages()) + idle_loan_pages(); }

  /// A loan cannot be split.
  static bool suits(const span_type* loan, const page_request& wanted) noexcept {
    return loan->run.pages <= greater<size_t>(wanted.longest_loan, wanted.pages + wanted.pages / 8);
  }

  KMEM_NOINLINE bool mark_slice(region_type* r) noexcept {
    const auto left_in = [](region_type* each) { return each->pages - each->marked.template load<relaxed>(); };
    if (r == nullptr) {
      // Only holders of the lock pop, so there is no ABA problem.
      r = to_mark_.load();
      if (r != nullptr && left_in(r) == 0) {
        to_mark_.compare_exchange(r, r->next_to_mark);
        return true;
      }
    }
    if (r == nullptr || left_in(r) == 0) return false;
    const size_t count = lesser(left_in(r), slice);
    runs_.insert(r->mark_next(count, false));
    unmarked_.fetch_sub(count);
    if (region_type* top = r; left_in(r) == 0) to_mark_.compare_exchange(top, r->next_to_mark);
    return true;
  }

  template <class Admit>
  KMEM_COLD span_type* take_without_lock(access& a, const page_request& wanted, Admit admit) noexcept {
    const auto offset_in = [&](span_type* run) {
      return virtual_fit<page_size>(run->address(), run->run.pages, wanted);
    };
    // The flag is read after the pop, or a run freed in between would slip through.
    span_type* run = deferred_.pop_if(
        a, [&](span_type* each) { return !no_reuse_.load() && !is_loan(each) && offset_in(each) != no_fit; });
    if (run == nullptr) run = reserve_.replace(nullptr);
    span_type* taken = run != nullptr ? cut(a, run, offset_in(run), wanted, admit) : nullptr;
    if (taken == nullptr) reserve_.fell_short_of(wanted.pages, total());
    return taken;
  }

  void release_reserve_locked() noexcept {
    if constexpr (hooks<P>::holders_stall) {
      if (span_type* run = reserve_.replace(nullptr)) runs_.insert(run);
    }
  }

  // A waiter need not hear of this: each of its attempts puts the reserve back first.
  KMEM_WARM void keep_reserve([[maybe_unused]] unsigned zone) noexcept {
    if constexpr (hooks<P>::holders_stall) {
      if (const size_t count = reserve_.refill_due(total())) refill_reserve(count, zone);
    }
  }

  KMEM_COLD void refill_reserve(size_t count, unsigned zone) noexcept {
    if (free_pages() < 2 * count + total() / 32) return;
    size_t offset = 0;
    span_type* run = runs_.find({.pages = count, .zone = zone, .dense = true, .last_resort = true}, offset);
    // From the far end, so that it does not split the memory that is about to be used.
    if (run != nullptr) run = runs_.take(run, run->run.pages - count, count);
    if (span_type* old = reserve_.refill(run, count)) runs_.insert(old);
  }

  heap_lock<P> lock_;
  atomic<bool> no_reuse_;
  atomic<size_t> total_;
  atomic<size_t> unmarked_;
  atomic<region_type*> to_mark_;
  deferred<P, span_type> deferred_;
  [[no_unique_address]] only_if<hooks<P>::holders_stall, interrupt_reserve<page_size>> reserve_;
  runs_type runs_;
  [[no_unique_address]] only_if<hooks<P>::borrows, run_lists<page_size>> loans_;
};

}  // namespace kmem::detail
