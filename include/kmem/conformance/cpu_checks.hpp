// The hooks that keep a caller on its CPU, and those that fence the others, each against its contract.
#pragma once

#include <kmem/conformance/lock_order.hpp>

namespace kmem::detail::conformance {

/// Masks, makes the `call`, and expects no interrupt until it unmasks.
template <class P, class Rig, class Call>
void expect_masked_after(Call call, findings& found, const char* cause) noexcept {
  atomic<unsigned> masked;  // the CPU, plus one
  during_interrupts<P, Rig>(
      found, [&] { found.expect(masked.load() != hooks<P>::cpu() + 1, cause); },
      [&] {
        const slow_path_pin<P> outer;
        masked.store(hooks<P>::cpu() + 1);
        call();
        // Nearly all the time is spent in here, also for an emulator that needs this core to raise the interrupt.
        dawdle(20000);
        hooks<P>::relax();
        masked.store(0);
      });
}

template <class P, class Rig>
class cpu_checks {
  using pin = pinned_scope<P, false>;
  using mask = pinned_scope<P, true>;

 public:
  static verdict masking() noexcept {
    if constexpr (MasksInterrupts<P> && Interrupts<Rig>) {
      findings found;
      expect_masked_after<P, Rig>(enter_and_leave<mask>, found, "an interrupt came while they were off");
      return found.result();
    }
    return skip("needs disable_interrupts, and a rig with interrupts");
  }

  static verdict pinning() noexcept {
    if constexpr (RunsThreads<Rig> && !HasCpuStorage<P>) {
      findings found;
      expect_alone<fast_path_pin<P>, fast_path_pin<P>>(found, "another thread ran on the CPU");
      return found.result();
    }
    return skip("needs a rig with threads that share CPUs");
  }

  /// The heap uses each pair alone, and its caller may be inside the other.
  static verdict pinning_with_masking() noexcept {
    if constexpr (Pins<P> && MasksInterrupts<P> && (RunsThreads<Rig> || Interrupts<Rig>)) {
      findings found;
      if constexpr (Interrupts<Rig>) {
        expect_masked_after<P, Rig>(enter_and_leave<pin>, found, "unpin turned interrupts on");
      }
      if constexpr (RunsThreads<Rig> && !HasCpuStorage<P>) {
        expect_alone<mask, pin>(found, "another thread ran on the CPU while interrupts were off");
        expect_alone<pin, mask>(found, "restore_interrupts undid a pin");
      }
      return found.result();
    }
    return skip("needs both pairs, and a rig with threads or interrupts");
  }

  static verdict fencing() noexcept {
    if constexpr (FencesCpus<P> && RunsThreads<Rig>) {
      if (Rig::cpus() < 2) return skip("needs two CPUs");
      return orders_others([] { return P::fence_cpus(), true; });
    }
    return skip("needs fence_cpus, and a rig with threads");
  }

  static verdict trying_to_fence() noexcept {
    if constexpr (TriesToFence<P> && RunsThreads<Rig>) {
      if (Rig::cpus() < 2) return skip("needs two CPUs");
      const auto attempt = [] { return bool{P::try_fence_cpus()}; };
      if (const verdict v = orders_others(attempt); v.cause != nullptr) return v;
      findings found;
      if constexpr (Interrupts<Rig>) {
        if (const verdict v = lock_order<P, Rig>(attempt); v.cause != nullptr) return v;
        during_interrupts<P, Rig>(found, attempt, attempt);
      }
      return found.result();
    }
    return skip("needs try_fence_cpus, and a rig with threads");
  }

 private:
  struct own_line : atomic<uintptr_t> {
    char padding[64];
  };

  template <class Scope>
  static void enter_and_leave() noexcept {
    const Scope scope;
  }

  /// Two threads on one CPU are never both inside an `Outer`, even once an `Inner` has ended there.
  template <class Outer, class Inner>
  static void expect_alone(findings& found, const char* cause) noexcept {
    const unsigned rival = Rig::cpus();  // shares a CPU with thread 0
    atomic<unsigned> inside;
    together<Rig>(rival + 1, [&](unsigned index) {
      if (index != 0 && index != rival) return;
      repeat_for_time_slices<P>([&] {
        const Outer outer;
        const unsigned cpu = hooks<P>::cpu();
        enter_and_leave<Inner>();
        found.expect(inside.fetch_add(1) == 0, cause);
        dawdle(1000);
        inside.fetch_sub(1);
        found.expect(hooks<P>::cpu() == cpu, "the thread moved to another CPU");
      });
    });
  }

  /// The fast path's own pattern: a plain store, then a plain load. If the load missed the fencer's store, the fencer
  /// must see the plain store. A fence that does nothing is caught only where the hardware reorders the two.
  template <class Fence>
  static verdict orders_others(Fence fence) noexcept {
    own_line mark, round, ballast[4];
    atomic<uintptr_t> last_unaware, answered;
    constexpr uint32_t over = UINT32_MAX;
    findings found;
    together<Rig>(2, [&](unsigned index) {
      if (index == 0) {
        const deadline<P> enough(200 * millisecond);
        for (uint32_t r = 1; r <= 2000 && !enough.expired(); ++r) {
          // Taking these lines away holds up the other CPU's stores, and the mark queues behind them.
          for (own_line& line : ballast) line.template store<relaxed>(r);
          round.store(r);
          const bool fenced = fence();
          const uintptr_t seen = mark.load();
          while (answered.load() != r) hooks<P>::relax();
          found.expect(!fenced || static_cast<intptr_t>(seen - last_unaware.load()) >= 0,
                       "a store was still on its way");
        }
        return round.store(over);
      }
      uintptr_t known = 0;
      for (uintptr_t turn = 1; known != over; ++turn) {
        const fast_path_pin<P> pinned;
        for (own_line& line : ballast) line.template store<relaxed>(turn);
        mark.template store<relaxed>(turn);
        interrupt_fence();
        if (const uintptr_t r = round.template load<acquire>(); r != known) {
          last_unaware.store(turn - 1);
          answered.store(known = r);
        }
      }
    });
    return found.result();
  }
};

}  // namespace kmem::detail::conformance
