#pragma once

#include <kmem/cache/section.hpp>
#include <kmem/platform/roster.hpp>
#include <kmem/platform/thread_set.hpp>

namespace kmem {

namespace detail {
template <class Core>
class reclaimer_list;
}

/// What a reclaim callback may do. It runs only for the requests that allow all of it.
struct reclaim_needs {
  bool io = false;
  bool file_system = false;
};

/// Whose thread a reclaim callback runs on when a request is short. An explicit reap always runs it itself.
enum class reclaim_on : uint8_t {
  caller,  ///< The request's.
  reaper,  ///< The reaper's, where one runs. The callback may then take a lock under which its owner allocates.
};

/// A callback that frees memory when a heap runs short. It runs on a thread that may sleep, with no lock of the heap
/// held, and never twice at once. Remove it from its heap before it is destroyed.
class reclaimer : detail::immovable, detail::roster_entry {
 public:
  using function = void (*)(void* argument);

  constexpr reclaimer(function callback, void* argument, reclaim_needs needs = {},
                      reclaim_on thread = reclaim_on::caller) noexcept
      : callback_(callback), argument_(argument), needs_(needs), thread_(thread) {}

  void* argument() const noexcept { return argument_; }

  bool may_run_for(const request& r) const noexcept {
    return (r.allow_io || !needs_.io) && (r.allow_file_system || !needs_.file_system);
  }

 private:
  template <class Core>
  friend class detail::reclaimer_list;

  function callback_;
  void* argument_;
  reclaim_needs needs_;
  reclaim_on thread_;
};

namespace detail {

enum class which_reclaimers : uint8_t { all, callers_own, reapers_own };

/// A request from inside a reclaimer may still have objects destructed; one from inside a destructor has nothing run.
/// That bounds the recursion, and no two threads can wait for each other's callback.
template <class Core>
class reclaimer_list {
  using P = typename Core::platform;

 public:
  roster<P> entries;
  [[no_unique_address]] thread_set<P, activity::reclaimer> callers;

  void add(Core& core, reclaimer& r) noexcept {
    run_all_.store(&run_all);
    bool listed = false;
    insist(core, [&](access& a) {
      const locked guard(a, entries.lock);
      listed = guard && r.previous != nullptr;
      if (guard && !listed) entries.link(r, entries.last());
    });
    if (listed) die<P>("add_reclaimer(%p): it was added already", static_cast<void*>(&r));
    if (r.thread_ == reclaim_on::reaper) for_reaper_.fetch_add(1);
  }

  void remove(Core& core, reclaimer& r) noexcept {
    if (Waits<P> && r.runner.load() == hooks<P>::thread()) {
      die<P>("remove_reclaimer(%p): called from its own callback", static_cast<void*>(&r));
    }
    entries.retire(r, core.readers);
    bool listed = true;
    insist(core, [&](access& a) {
      const locked guard(a, entries.lock);
      listed = !guard || r.previous != nullptr;
      if (guard && listed) entries.unlink(r);
    });
    if (!listed) die<P>("remove_reclaimer(%p): it was not added", static_cast<void*>(&r));
    if (r.thread_ == reclaim_on::reaper) for_reaper_.fetch_sub(1);
    core.readers.let_pass();
  }

  bool has_any_for_reaper() const noexcept { return for_reaper_.load() != 0; }

  /// Runs those that the request allows, and begins none after the deadline. Returns whether there were any.
  KMEM_WARM bool run(Core& core, const request& terms, which_reclaimers which, if_running choice,
                     uint64_t deadline = forever) noexcept {
    const auto runner = run_all_.load();
    return runner != nullptr && runner(core, terms, which, choice, deadline);
  }

  void run_one(Core& core, reclaimer& r) noexcept {
    if (!core.in_callback()) entries.run_one(core.readers, r, [&](roster_entry&) { call(core, r, true); });
  }

  /// The frees that callbacks have made, less their allocations. While that rises, calling them again is of use.
  size_t progress() const noexcept { return progress_.load(); }

  KMEM_WARM void count(size_t change) noexcept {
    if (KMEM_UNLIKELY(callers.has_caller()) && hooks<P>::where() != context::interrupt) progress_.fetch_add(change);
  }

 private:
  static bool run_all(Core& core, const request& terms, which_reclaimers which, if_running choice,
                      uint64_t deadline) noexcept {
    const auto wants = [&](roster_entry& e) {
      const auto& r = static_cast<const reclaimer&>(e);
      const bool reapers = r.thread_ == reclaim_on::reaper;
      return r.may_run_for(terms) &&
             (which == which_reclaimers::all || reapers == (which == which_reclaimers::reapers_own));
    };
    if (core.in_callback()) return false;
    const bool any = core.reclaimers.entries.for_each(core.readers, choice, wants, [&](roster_entry& e) {
      if (!hooks<P>::is_past(deadline)) call(core, static_cast<reclaimer&>(e), choice != if_running::pass);
    });
    if (any) core.notify_waiters();  // some wait only for callbacks to end
    return any;
  }

  static void call(Core& core, reclaimer& r, bool must) noexcept {
    // The set is full only of threads that are further on than this one.
    for (unsigned turn = 0;; hooks<P>::back_off(turn++)) {
      const typename thread_set<P, activity::reclaimer>::member inside(core.reclaimers.callers);
      if (inside) r.callback_(r.argument_);
      if (inside || !must) return;
    }
  }

  // By pointer, so that a heap which is never given a callback carries none of its code.
  atomic<bool (*)(Core&, const request&, which_reclaimers, if_running, uint64_t) noexcept> run_all_;
  atomic<size_t> progress_;
  atomic<uint32_t> for_reaper_;
};

}  // namespace detail
}  // namespace kmem
