#pragma once

#include <kmem/pressure/reclaimer.hpp>
#include <kmem/small/monitor.hpp>

namespace kmem::detail {

template <class P, class Options>
class small_core;

/// A small heap's reclaimers. One thread at a time runs them, and a request from inside one has none run.
template <class P, class Options>
class reclaimer_list<small_core<P, Options>> {
  using core_type = small_core<P, Options>;
  using guard = typename monitor<P>::guard;

 public:
  /// Object caches go `first`, as a cached object is cheaper to lose than what a callback gives up.
  void add(core_type& core, reclaimer& r, bool first = false) noexcept {
    const guard g(core.lock);
    if (place_of(&r)->own_value() != nullptr) die<P>("add_reclaimer(%p): it was added already", static_cast<void*>(&r));
    atomic<roster_entry*>* place = first ? &front_ : place_of(nullptr);
    r.next.store<relaxed>(place->own_value());
    place->store<relaxed>(&r);
  }

  void remove(core_type& core, reclaimer& r) noexcept {
    const uintptr_t self = hooks<P>::thread();
    core.lock.await([&] {
      atomic<roster_entry*>* place = place_of(&r);
      if (place->own_value() == nullptr) die<P>("remove_reclaimer(%p): it was not added", static_cast<void*>(&r));
      if (running_ == &r && Waits<P> && runner_ == self)
        die<P>("remove_reclaimer(%p): called from its own callback", static_cast<void*>(&r));
      if (running_ != &r) place->store<relaxed>(r.next.own_value());
      return running_ != &r;
    });
  }

  bool has_caller(core_type& core) const noexcept {
    const uintptr_t self = hooks<P>::thread();
    return core.lock.with([&] { return runner_ == self; });
  }

  /// The caller holds the lock.
  bool is_running() const noexcept { return runner_ != 0; }

  /// Runs those that the request allows, until `enough()`. Unless it is `patient`, it does nothing while another thread
  /// is at it, and returns false.
  template <class Enough>
  bool run(core_type& core, const request& terms, which_reclaimers which, bool patient, Enough enough) noexcept {
    return run_each(core, patient, enough, [&](const reclaimer& r) {
      return r.may_run_for(terms) && (which == which_reclaimers::all || r.thread_ == reclaim_on::caller);
    });
  }

  void run_one(core_type& core, reclaimer& one) noexcept {
    run_each(core, true, [] { return false; }, [&](const reclaimer& r) { return &r == &one; });
  }

 private:
  atomic<roster_entry*>* place_of(const roster_entry* e) noexcept {
    atomic<roster_entry*>* place = &front_;
    while (place->own_value() != nullptr && place->own_value() != e) place = &place->own_value()->next;
    return place;
  }

  template <class Enough, class Wants>
  bool run_each(core_type& core, bool patient, Enough enough, Wants wants) noexcept {
    const uintptr_t self = hooks<P>::thread();
    bool is_mine = false, is_anothers = false;
    core.lock.await([&] {
      is_mine = runner_ == 0 && front_.own_value() != nullptr;
      if (is_mine) runner_ = self;
      is_anothers = runner_ != 0 && runner_ != self;
      return !is_anothers || !patient;
    });
    if (!is_mine) return !is_anothers;
    for (bool done = false;; done = enough()) {
      reclaimer* r = nullptr;
      {
        const guard g(core.lock);
        r = done ? nullptr : static_cast<reclaimer*>((running_ != nullptr ? running_->next : front_).own_value());
        running_ = r;
        if (r == nullptr) runner_ = 0;
      }
      core.lock.signal();  // for whoever would remove the last, or run them next
      if (r == nullptr) return true;
      if (wants(*r)) r->callback_(r->argument_);
    }
  }

  atomic<roster_entry*> front_;
  roster_entry* running_ = nullptr;
  uintptr_t runner_ = 0;
};

}  // namespace kmem::detail
