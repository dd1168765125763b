#pragma once

#include <kmem/cache/stock.hpp>
#include <kmem/cache/sweep.hpp>
#include <kmem/platform/roster.hpp>
#include <kmem/platform/thread_set.hpp>

namespace kmem::detail {

/// An object cache, as its heap's registry sees it.
template <class P>
struct object_entry : roster_entry, object_stock<P> {
  /// Stands for the unused numbers that follow an entry.
  struct gap {
    gap *next = nullptr, *previous = nullptr;
    roster_entry* after = nullptr;
  } gap_behind;
};

/// A heap's object caches, in the order of their numbers. Adding and removing one take constant time.
template <class Core>
class object_registry {
  using P = typename Core::platform;
  using entry = object_entry<P>;
  using gap = typename entry::gap;

 public:
  /// What the rest of the heap asks of all object caches. By pointer, so that a heap with none carries none of the
  /// code.
  struct operations {
    void (*sweep_depots)(Core&, sweep_depth, bool may_wait) noexcept;
    bool (*run_destructors)(Core&, if_running, uint64_t deadline) noexcept;
    bool (*heal)(Core&) noexcept;
    void (*free)(Core&, void* owner, void* object, caller) noexcept;
  };

  roster<P> entries;
  [[no_unique_address]] thread_set<P, activity::destructor> callers;
  atomic<const operations*> all;
  atomic<size_t> with_destructors;

  void sweep_depots(Core& core, sweep_depth depth, bool may_wait) noexcept {
    if (const operations* each = has_depots<P> ? all.load() : nullptr) each->sweep_depots(core, depth, may_wait);
  }

  /// Destructs what is queued, until the deadline. Returns whether there was anything.
  bool run_destructors(Core& core, if_running choice, uint64_t deadline = forever) noexcept {
    return core.caches.budget.queued() != 0 && !callers.has_caller() &&
           all.load()->run_destructors(core, choice, deadline);
  }

  /// Gives `e` a number that is free. Those of caches that have gone are used first, which keeps the CPUs' tables
  /// short.
  void add(Core& core, entry& e) noexcept {
    insist(core, [&](access& a) {
      const locked guard(a, entries.lock);
      if (!guard) return;
      roster_entry* before = gaps_.empty() ? entries.last() : gaps_.front()->after;
      e.number = number_after(before);
      entries.link(e, before);
      review_gap(before);
      review_gap(&e);
    });
  }

  /// The entry has been retired.
  void remove(Core& core, entry& e) noexcept {
    insist(core, [&](access& a) {
      const locked guard(a, entries.lock);
      if (!guard) return;
      roster_entry* before = e.previous;
      entries.unlink(e);
      review_gap(&e);
      review_gap(before);
    });
    core.readers.let_pass();
  }

 private:
  size_t number_after(roster_entry* e) noexcept {
    return e == entries.head() ? first_object_bin : static_cast<entry*>(e)->number + 1;
  }

  void review_gap(roster_entry* e) noexcept {
    gap& g = e == entries.head() ? gap_in_front_ : static_cast<entry*>(e)->gap_behind;
    if (g.after != nullptr) gaps_.remove(&g);
    const roster_entry* next = e == entries.head() || e->previous != nullptr ? e->next.load() : nullptr;
    g.after = next != nullptr && static_cast<const entry*>(next)->number != number_after(e) ? e : nullptr;
    if (g.after != nullptr) gaps_.push_front(&g);
  }

  ring<gap> gaps_;
  gap gap_in_front_;
};

}  // namespace kmem::detail
