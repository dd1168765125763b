#pragma once

#include <kmem/cache/cpu_set.hpp>
#include <kmem/platform/lock.hpp>
#include <kmem/platform/report.hpp>

namespace kmem::detail {

/// Keeps every section from taking a lock, for a platform that must see the heap's shared state at rest.
class suspension {
 public:
  /// Sections wait for the end, but for no more than `turns` of `back_off` between them all.
  void begin(int32_t turns) noexcept {
    patience_.store(turns);
    count_.fetch_add(1);
  }
  void end() noexcept { count_.fetch_sub(1); }
  void reset() noexcept { count_.store(0); }

  bool is_on() const noexcept { return count_.load() != 0; }
  bool take_turn() noexcept { return patience_.load() > 0 && patience_.fetch_sub(1) > 0; }

  /// Set if a lock's holder has vanished, so that no caller may insist on one.
  atomic<bool> broken;

 private:
  atomic<uint32_t> count_;
  atomic<int32_t> patience_;
};

/// A stay in the slow path: pinned, busy, and masked if the port can mask. Unlike the fast path it always gets in, with
/// fewer rights if need be. It must end before anything that may sleep or call out.
///
/// `Core` is asked `may_cache(zone)`, and is told `settle(due, terms)` once the CPU is let go.
template <class Core>
class section : public access {
  using P = typename Core::platform;

 public:
  /// A section for a request or a free names its `terms`, and may then be given chores that suit them.
  /// One that `overrides` has no way on without locks, and may be given them even in a suspension.
  KMEM_NOINLINE explicit section(Core& core, const request* terms = nullptr,
                                 [[maybe_unused]] bool overrides = false) noexcept
      : settler_{core, terms},
        cpu_(attach(core)),
        nested_(cpu_.busy.own_value() != 0),
        was_in_section_(cpu_.in_section) {
    if (hooks<P>::solitary && nested_) die<P>("the heap was entered by an interrupt that is not masked");
    if (was_in_section_) mode_ = lock_mode::attempt;
    published_ = &core.cpus.enter(cpu_) != &no_cache && !nested_;
    if (KMEM_UNLIKELY(!published_)) {
      // A claimant's fence may not reach a CPU whose cache is not published, so order the mark here.
      if constexpr (hooks<P>::multiprocessor) cpu_.busy.store(busy_mark);
      if constexpr (HasCpuStorage<P>) {
        if (KMEM_UNLIKELY(core.suspended.is_on()) && !cpu_.is_suspender) sit_out(core.suspended, overrides);
      }
      owns_cache_ = !nested_ && mode_ != lock_mode::never && cpu_.claimant.load() == nullptr;
    }
    cpu_.in_section = was_in_section_ || mode_ != lock_mode::never;
    interrupt_fence();
  }

  KMEM_NOINLINE ~section() {
    settler_.due = was_in_section_ || nested_
                       ? due_ & (due::wake_waiters | due::wake_reaper | due::return_loans | due::run_destructors)
                       : due_;
    interrupt_fence();
    cpu_.in_section = was_in_section_;
    if (!nested_) cpu_set<P>::leave(cpu_);
  }

  /// For a section that lasts one expression.
  access& rights() noexcept { return *this; }

  bool interrupted_the_heap() const noexcept { return nested_; }

  const cpu_state& cpu() const noexcept { return cpu_; }

  /// This CPU, if its cache may be touched.
  cpu_state* own_cpu() const noexcept { return owns_cache_ ? &cpu_ : nullptr; }

  /// Whether the home's freed blocks may be kept from the slabs. A published cache has been asked already.
  KMEM_WARM bool may_cache(unsigned home) const noexcept {
    if (published_ && (!homes<P>::several || own_cache()->home == home)) return true;
    return settler_.core.may_cache(homes<P>::zone(home));
  }

  /// This CPU's cache, if it is for `home`; or null. It is made on first use if `home` is the CPU's own.
  /// Only where `may_cache`.
  KMEM_WARM cpu_cache* cache(unsigned home, bool is_own_home = true) noexcept {
    if (KMEM_UNLIKELY(!published_) && !publish(home, is_own_home)) return nullptr;
    if (!homes<P>::several || own_cache()->home == home) return own_cache();
    return nullptr;
  }

  /// Whether the CPU's cache was made for another home, by a caller that moved just then.
  bool caches_other_than(unsigned home) const noexcept {
    return homes<P>::several && owns_cache_ && own_cache() != nullptr && own_cache()->home != home;
  }

 private:
  /// Declared before the pin, so that it acts when that is gone.
  struct settler {
    Core& core;
    const request* terms;
    unsigned due = 0;

    KMEM_WARM ~settler() {
      if (due != 0) core.settle(due, terms);
    }
  };

  KMEM_WARM static cpu_state& attach([[maybe_unused]] Core& core) noexcept {
    if constexpr (HasCpuStorage<P>) {
      return P::cpu_storage::attach();
    } else {
      return core.cpus.here();
    }
  }

  KMEM_WARM cpu_cache* own_cache() const noexcept { return cpu_.cache.template load<relaxed>(); }

  /// Lets the fast path at this CPU's cache, if it can. False if there is no cache to use.
  KMEM_NOINLINE bool publish(unsigned home, bool is_own_home) noexcept {
    Core& core = settler_.core;
    if (!owns_cache_) return false;
    if (own_cache() == nullptr && is_own_home) core.caches.create_cache(*this, cpu_, home);
    if (own_cache() == nullptr || (homes<P>::several && own_cache()->home != home)) return false;
    if (cpu_.visited.template load<relaxed>()) {
      cpu_.visited.template store<relaxed>(false);
      core.caches.budget.count_busy_cpu();
      note(due::age_own_cache);
    }
    if constexpr (StartsReaper<P>) note(due::wake_reaper);
    if (!core.opens_fast_path(settler_.terms)) return true;
    cpu_.active.store(own_cache());
    // Whoever came in between has reset the word already, and will not do so again.
    if (cpu_.claimant.load() != nullptr || !core.may_cache(homes<P>::zone(home))) cpu_.active.store(&no_cache);
    return true;
  }

  KMEM_COLD void sit_out(suspension& s, bool overrides) noexcept {
    while (!nested_ && s.is_on() && s.take_turn()) {
      cpu_set<P>::leave(cpu_);
      hooks<P>::back_off(hooks<P>::max_spins);
      cpu_.busy.store(busy_mark);
    }
    if (s.is_on() && !(overrides && P::cpu_storage::lets_override())) mode_ = lock_mode::never;
  }

  settler settler_;
  slow_path_pin<P> pinned_;
  cpu_state& cpu_;
  bool nested_;
  bool was_in_section_;
  bool published_ = false;
  bool owns_cache_ = true;
};

/// Runs `work(section&)` in a section. For a caller that `may_wait`, it does so again until it has had every lock that
/// it wants. Returns whether it had them.
template <class Core, class Work>
bool insist_if(bool may_wait, Core& core, Work work) noexcept {
  using P = typename Core::platform;
  for (unsigned turn = 0;; hooks<P>::back_off(turn++)) {
    // A suspension may itself be waiting for this caller.
    section s(core, nullptr, turn != 0);
    work(s);
    if (hooks<P>::solitary || !s.balked()) return true;
    if (!may_wait || s.interrupted_the_heap()) return false;
    if constexpr (HasCpuStorage<P>) {
      if (turn > 256 && core.suspended.broken.load()) return false;
    }
  }
}

template <class Core, class Work>
KMEM_WARM void insist(Core& core, Work work) noexcept {
  insist_if(true, core, work);
}

/// Runs `step(section&)` until it returns false, each time in a new section, so that interrupts get their turn.
template <class Core, class Step>
KMEM_WARM void in_steps(Core& core, Step step) noexcept {
  for (bool more = true; more;) {
    section s(core);
    more = step(s);
  }
}

}  // namespace kmem::detail
