// Changing the length of a large block where it stands.
#pragma once

#include <kmem/heap/core.hpp>

namespace kmem::detail {

/// A walk may be reading the length, and makes do with either.
template <class Span>
KMEM_RACY void set_length(Span& run, size_t pages) noexcept {
  *static_cast<volatile uint32_t*>(&run.run.pages) = static_cast<uint32_t>(pages);
}

/// Gives back the pages of a live run beyond the first `pages`.
template <class Core, class P = typename Core::platform>
void shorten_run(Core& core, span<P::page_size>* run, size_t pages) noexcept {
  if (pages >= run->run.pages) return;
  section s(core);
  const size_t spare = run->run.pages - pages;
  auto* tail = run + pages;
  tail->index = run->index + static_cast<uint32_t>(pages);
  set_length(*run, pages);
  core.slabs.count_resized(0 - spare);
  core.supply.give(s, tail, spare);
}

/// Adds the free run behind a live one, or as much of it as makes `pages`. False if there is none to be had.
template <class Core, class P = typename Core::platform>
bool lengthen_run(Core& core, span<P::page_size>* run, size_t pages) noexcept {
  auto& home = run->home();
  const size_t end = size_t{run->index} + run->run.pages;
  bool done = false;
  section s(core, &core.terms_of_a_free);
  auto& zone = core.pages.zone(home.zone);
  if (end == home.marked.load()) zone.mark_more(s, &home);
  const page_request wanted{.zone = home.zone};
  const window taken = core.supply.zone(home.zone).fenced_off(wanted);
  zone.with_runs(s, [&](free_runs<P>& runs) {
    auto* behind = runs.starting_at(home, end);
    const size_t count = behind != nullptr ? lesser<size_t>(pages - run->run.pages, behind->run.pages) : 0;
    if (count == 0 || taken.overlaps(behind->address(), count * P::page_size)) return;
    if (!core.supply.admitter(s, wanted)(count)) return;
    runs.take(behind, 0, count);
    set_length(*run, run->run.pages + count);
    core.slabs.count_resized(count);
    s.note(due::check_resident);
    done = true;
  });
  return done;
}

/// Makes the large block at `p` exactly `pages` long, and fit for bin `number`. If it cannot, the block is as it was.
template <class Core, class P = typename Core::platform>
bool resize_run(Core& core, void* p, size_t pages, unsigned number) noexcept {
  auto* run = (section(core), core.pages.find(p).head);
  // NOLINTNEXTLINE(clang-analyzer-core.NullDereference): the caller has located it
  const size_t before = run->run.pages;
  if (pages != before) {
    if (core.pages.is_directory(run->home()) || pages > run->home().pages - run->index) return false;
    while (run->run.pages < pages && lengthen_run(core, run, pages)) continue;
    const bool is_long_enough = run->run.pages >= pages;
    shorten_run(core, run, is_long_enough ? pages : before);
    if (!is_long_enough) return false;
  }
  if (pages != before || number != 0)
    run->run.bin = static_cast<uint16_t>(homes<P>::of_zone(run->home().zone) != no_home ? number : 0);
  return true;
}

/// The record is marked as changing while the slot's length does, so that a walk passes over it.
template <class Core, class P = typename Core::platform>
bool resize_checked(Core& core, const call& c, size_t size) noexcept {
  using checks = typename Core::checks;
  auto found = checked_blocks<Core>::find(core, c);
  if (found.pool != nullptr) return found.where.cache == nullptr && checks::resize(found.where, size);
  const size_t pad = address_of(c.address) - address_of(found.where.start);
  const size_t pages = divide_up(saturating_add(size, pad + record::least_rear), P::page_size);
  const bool grows = pages > found.where.size / P::page_size;
  if (!grows && pages * P::page_size > found.where.size / 2) return checks::resize(found.where, size);
  if (!grows) checks::resize(found.where, size);
  // A walk that has read the old length is done once the zone's lock has been passed through.
  checks::begin_resize(found.where);
  const bool done =
      with_free_runs(core, found.zone, false, [](access&, auto&) {}) && resize_run(core, found.where.start, pages, 0);
  if (done) found.where.size = pages * P::page_size;
  return checks::resize(found.where, done || !grows ? size : found.where.head().size) && (done || !grows);
}

}  // namespace kmem::detail
