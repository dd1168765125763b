// Entering loans in their directories, and giving them back.
#pragma once

#include <kmem/pressure/search.hpp>

namespace kmem::detail {

/// Takes the first `pages` pages of a loan out of the page map. Its record is then spare.
template <class Core, class P = typename Core::platform>
void strike_loan(Core& core, span<P::page_size>* loan, size_t pages) noexcept {
  char* const start = loan->address();
  // From the end, since the record belongs to the first directory, which may go once it has no loans.
  while (pages != 0) {
    const section s(core);
    char* last = start + (pages - 1) * P::page_size;
    auto& directory = *core.pages.map.find(last);
    const size_t end = directory.page_of(last) + 1, count = lesser(pages, end);
    for (size_t page = end - count; page != end; ++page) directory.loans()[page].template store<relaxed>(nullptr);
    pages -= count;
    if (pages == 0) loan_directory<P::page_size>::of(directory).give(loan_record<P::page_size>::of(loan));
    directory.in_use.fetch_sub(count);
  }
}

/// Makes `pages` pages at `start`, which lie in `given`, a run that the caller owns. `borrow_page()` supplies the
/// directories. Null if it cannot, or if a lock cannot be had.
template <class Core, class BorrowPage, class P = typename Core::platform>
span<P::page_size>* enter_loan(Core& core, block given, char* start, size_t pages, page_request& wanted,
                               BorrowPage borrow_page) noexcept {
  using directory_type = loan_directory<P::page_size>;
  span<P::page_size>* loan = nullptr;
  block spare;
  for (size_t done = 0; done != pages;) {
    const size_t before = done;
    const bool had_lock = with_free_runs(core, wanted.zone, false, [&](access&, auto&) {
      char* p = start + done * P::page_size;
      auto* directory = core.pages.map.find_directory(p, wanted.zone);
      if (spare && directory != nullptr) directory_type::of(*directory).extend(spare);
      if (spare && directory == nullptr) {
        directory = directory_type::create(spare, p, wanted.zone);
        core.pages.regions.push(directory);
        core.pages.map.insert(*directory);
      }
      spare = {};
      if (directory == nullptr) return;
      if (loan == nullptr) {
        auto* record = directory_type::of(*directory).take();
        if (record == nullptr) return;
        loan =
            &(new (at{record}) loan_record<P::page_size>{{given.data}, given.size, {start, directory}, {}})->descriptor;
        loan->run = {static_cast<uint32_t>(pages), 0, 0, given.known_zero, 0, 0};
      }
      const size_t first = directory->page_of(p), count = lesser(pages - done, directory->pages - first);
      directory->in_use.fetch_add(count);
      for (size_t page = first; page != first + count; ++page) directory->loans()[page].template store<release>(loan);
      done += count;
    });
    if (had_lock && done == before) spare = borrow_page();
    if (had_lock && (done != before || spare)) continue;
    wanted.hindered = wanted.hindered || !had_lock;
    if (loan != nullptr) strike_loan(core, loan, done);
    if constexpr (Releases<P>) {
      if (spare) P::release(spare.data, spare.size);
    }
    return nullptr;
  }
  core.pages.zone(wanted.zone).count(pages);
  return loan;
}

/// Forgets a loan that the caller owns. Returns its memory, as it was given.
template <class Core, class P = typename Core::platform>
block end_loan(Core& core, unsigned zone, span<P::page_size>* loan) noexcept {
  const auto* record = loan_record<P::page_size>::of(loan);
  const block given{record->given, record->given_bytes};
  core.pages.zone(zone).count(size_t{0} - loan->run.pages);
  strike_loan(core, loan, loan->run.pages);
  return given;
}

/// Gives back idle loans, up to about `most` pages. Returns whether there were any.
template <class Core, class P = typename Core::platform>
bool return_loans([[maybe_unused]] Core& core, [[maybe_unused]] unsigned index, [[maybe_unused]] size_t most,
                  [[maybe_unused]] bool may_wait, [[maybe_unused]] bool only_cold = false) noexcept {
  size_t returned = 0;
  if constexpr (hooks<P>::borrows && Releases<P>) {
    auto& zone = core.pages.zone(index);
    for (most = lesser(most, zone.idle_loan_pages()); returned < most;) {
      span<P::page_size>* loan = nullptr;
      insist_if(may_wait, core, [&](access& a) { loan = zone.take_idle_loan(a, only_cold); });
      if (loan == nullptr) break;
      returned += loan->run.pages;
      const block given = end_loan(core, index, loan);
      P::release(given.data, given.size);
    }
    if (returned != 0) core.notify_waiters();  // the platform may be able to grow the heap again
  }
  return returned != 0;
}

}  // namespace kmem::detail
