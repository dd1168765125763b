#pragma once

#include <kmem/cache/cpu_set.hpp>
#include <kmem/platform/report.hpp>

namespace kmem::detail {

/// The guard as the slow path holds it. Unlike the fast path it always gets in, with fewer rights if need be.
template <class P>
class cpu_access : public access<P> {
  using locking = typename access<P>::locking;

 public:
  explicit cpu_access(cpu_set<P>& cpus) noexcept
      : cpus_(cpus), cpu_(attach(cpus)), nested_(cpu_.busy.own_value() != 0) {
    if (hooks<P>::solitary && nested_) die<P>("the heap was entered by an interrupt that is not masked");
    // Two CPUs, each interrupted in one heap and spinning in the other, would never finish.
    if constexpr (!MasksInterrupts<P>) {
      in_other_heap_ = in_any_heap().template load<relaxed>();
      in_any_heap().template store<relaxed>(true);
    }
    if (nested_ || in_other_heap_) this->locking_ = locking::attempt;
    published_ = &cpus.enter(cpu_) != &no_cache && !nested_;
    if (published_) return;
    // The stopper's fence may not reach a CPU whose cache is not published, so order the mark here.
    if constexpr (hooks<P>::multiprocessor) cpu_.busy.store(busy_mark);
    stopped_ = cpus.stopped();
    if constexpr (KeepsCpus<P>) {
      if (stopped_ && cpus.frozen_.load()) sit_out_fork();
    }
  }

  ~cpu_access() {
    if (!nested_) cpus_.leave(cpu_);
    if constexpr (!MasksInterrupts<P>) in_any_heap().template store<release>(in_other_heap_);
  }

  bool stopped() const noexcept { return stopped_; }
  bool published() const noexcept { return published_; }
  bool interrupted_a_heap() const noexcept { return nested_ || in_other_heap_; }

  /// This CPU, if its cache may be touched.
  cpu_state* own_cpu() const noexcept { return nested_ || stopped_ ? nullptr : &cpu_; }

  /// Lets the fast path at this CPU's cache.
  void publish() noexcept {
    if constexpr (KeepsCpus<P>) {
      if (!P::cpu_registry::can_fence()) return;
    }
    cpu_.active.store(cpu_.cache);
    // A stopper that came in between has reset the word already, and will not do so again.
    if (cpus_.stopped()) cpu_.active.store(&no_cache);
  }

 private:
  static cpu_state& attach([[maybe_unused]] cpu_set<P>& cpus) noexcept {
    if constexpr (KeepsCpus<P>) {
      return P::cpu_registry::attach();
    } else {
      return cpus.here();
    }
  }

  /// Waits as for a lock, but not for ever: another fork handler may be waiting for this thread. What cannot wait goes
  /// on without locks.
  KMEM_COLD void sit_out_fork() noexcept {
    const uint64_t give_up = hooks<P>::now() + 1000000000;
    while (!interrupted_a_heap() && cpu_.stops == 0 && cpus_.frozen_.load() && hooks<P>::now() < give_up) {
      cpus_.leave(cpu_);
      while (cpus_.frozen_.load() && hooks<P>::now() < give_up) hooks<P>::relax();
      cpu_.busy.store(busy_mark);
    }
    stopped_ = cpus_.stopped();
    if (cpus_.frozen_.load()) this->locking_ = locking::never;
  }

  static atomic<bool>& in_any_heap() noexcept {
    if constexpr (KeepsCpus<P>) {
      return P::cpu_registry::in_any_heap();
    } else {
      return flags[hooks<P>::cpu()].set;
    }
  }

  struct alignas(hooks<P>::line) flag {
    atomic<bool> set;
  };
  static inline constinit flag flags[hooks<P>::cpu_count]{};

  pin<P> pinned_;
  cpu_set<P>& cpus_;
  cpu_state& cpu_;
  bool nested_;
  bool in_other_heap_ = false;
  bool published_ = false;
  bool stopped_ = false;
};

}  // namespace kmem::detail
