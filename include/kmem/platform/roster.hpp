#pragma once

#include <kmem/platform/lock.hpp>
#include <kmem/platform/walkers.hpp>

namespace kmem::detail {

struct roster_entry {
  atomic<roster_entry*> next;
  roster_entry* previous = nullptr;  // null unless it is listed
  atomic<uintptr_t> runner;          // the thread that is in its callbacks
  atomic<uint32_t> pins;             // threads that wait to be that
  atomic<bool> leaving;
  atomic<bool> again;
};

/// What to do about an entry that another thread is running.
enum class if_running : uint8_t { pass, have_it_run_again, wait };

/// A list of things with callbacks. It is read on a walk, with no lock. No entry is run twice at once, and none is
/// unlinked while it runs.
template <class P>
class roster {
 public:
  heap_lock<P> lock;  // for `link` and `unlink`

  roster_entry* head() noexcept { return &head_; }
  roster_entry* last() noexcept { return head_.previous != nullptr ? head_.previous : &head_; }
  roster_entry* front() const noexcept { return head_.next.load(); }

  /// Changes whenever an entry goes. While it stands, a pointer from one walk is good on the next.
  uint32_t generation() const noexcept { return generation_.load(); }

  bool is_any_running(walkers<P>& readers) const noexcept {
    const typename walkers<P>::walk walk(readers);
    const roster_entry* e = front();
    while (e != nullptr && e->runner.load() == 0) e = e->next.load();
    return e != nullptr;
  }

  void link(roster_entry& e, roster_entry* after) noexcept {
    roster_entry* next = after->next.load();
    e.previous = after;
    e.next.store(next);
    e.leaving.store(false);
    (next != nullptr ? next : &head_)->previous = &e;
    after->next.store(&e);
  }

  /// Waits until `e` has finished, and keeps it from running again.
  void retire(roster_entry& e, walkers<P>& readers) noexcept {
    e.leaving.store(true);
    readers.let_pass();
    changed_.await([&] { return e.pins.load() == 0 && e.runner.load() == 0; });
  }

  /// The caller lets the walkers pass before the entry goes.
  void unlink(roster_entry& e) noexcept {
    roster_entry* next = e.next.load();
    e.previous->next.store(next);
    (next != nullptr ? next : &head_)->previous = e.previous;
    e.previous = nullptr;
    generation_.fetch_add(1);
  }

  /// Calls `run` on each that `wants` picks, outside any walk. Returns whether there were any.
  template <class Wants, class Run>
  bool for_each(walkers<P>& readers, if_running choice, Wants wants, Run run) noexcept {
    roster_entry* e = nullptr;
    for (bool any = false;; any = true) {
      bool must_wait = false;
      {
        const typename walkers<P>::walk walk(readers);
        e = e == nullptr ? front() : finish(*e) ? e : e->next.load();
        for (; e != nullptr; e = e->next.load()) {
          if (e->leaving.load() || !wants(*e)) continue;
          if (choice == if_running::have_it_run_again) e->again.store(true);
          if (try_begin(*e)) break;
          must_wait = choice == if_running::wait && !is_run_by_caller(*e);
          if (must_wait) {
            e->pins.fetch_add(1);
            break;
          }
        }
      }
      if (e == nullptr) return any;
      if (must_wait) begin_pinned(*e);
      run(*e);
    }
  }

  /// Runs one entry, which the caller keeps from going, when its turn comes; not at all if the caller is inside it.
  template <class Run>
  void run_one(walkers<P>& readers, roster_entry& e, Run run) noexcept {
    for (bool more = !is_run_by_caller(e); more;) {
      changed_.await([&] { return try_begin(e); });
      run(e);
      const typename walkers<P>::walk walk(readers);
      more = finish(e);
    }
  }

  /// For when every other thread has vanished.
  void forget_others() noexcept {
    for (roster_entry* e = front(); e != nullptr; e = e->next.load()) {
      e->pins.store(0);
      if (e->runner.load() != hooks<P>::thread()) e->runner.store(0);
    }
  }

 private:
  static bool is_run_by_caller(const roster_entry& e) noexcept { return e.runner.load() == hooks<P>::thread(); }

  bool try_begin(roster_entry& e) noexcept {
    uintptr_t nobody = 0;
    if (!e.runner.compare_exchange(nobody, hooks<P>::thread())) return false;
    e.again.store(false);
    return true;
  }

  void begin_pinned(roster_entry& e) noexcept {
    changed_.await([&] { return try_begin(e); });
    if (e.pins.load() != 0) e.pins.fetch_sub(1);  // `forget_others` may have dropped it
  }

  /// On a walk, which keeps the entry. Returns whether it is to run again.
  bool finish(roster_entry& e) noexcept {
    e.runner.store(0);
    changed_.signal();
    return e.again.load();
  }

  roster_entry head_;  // its `previous` is the last entry
  atomic<uint32_t> generation_;
  event<P> changed_;
};

}  // namespace kmem::detail
