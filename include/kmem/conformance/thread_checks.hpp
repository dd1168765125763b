// The hooks that deal with time, threads, CPUs and interrupts, each against its contract.
#pragma once

#include <kmem/conformance/rig.hpp>
#include <kmem/platform/lock.hpp>
#include <kmem/platform/pin.hpp>

namespace kmem::detail::conformance {

template <class P, class Rig>
class thread_checks {
 public:
  static verdict clock() noexcept {
    if (!HasClock<P>) return skip("the port has no now");
    uint64_t last = hooks<P>::now();
    // Enough reads to see the steps of a clock that moves only at a timer tick.
    for (uint32_t steps = 0, reads = 0; steps < 8; ++reads) {
      const uint64_t time = hooks<P>::now();
      if (time < last) return fail("the clock went back");
      if (reads == 1U << 26) return fail("the clock stands still");
      if (time != last) ++steps, reads = 0;
      last = time;
    }
    return pass;
  }

  static verdict wait() noexcept {
    if (!Waits<P>) return skip("the port has no wait");
    const uint32_t word = 1;
    if (!returns_in_time(&word, 0)) return fail("it slept though the word differed from the value seen");
    if (!HasClock<P>) return pass;
    const deadline<P> limit;
    hooks<P>::wait(&word, 1, 0);
    hooks<P>::wait(&word, 1, 5 * millisecond);
    return limit.expired() ? fail("it overslept; the timeout is in nanoseconds, from now") : pass;
  }

  static verdict wake() noexcept {
    if constexpr (Waits<P> && RunsThreads<Rig>) {
      constexpr uint32_t rounds = 64, waiters = 2;
      atomic<uint32_t> word;
      milestone<P> answers;
      findings found;
      together<Rig>(waiters + 1, [&](unsigned index) {
        for (uint32_t round = 0; round < rounds; ++round) {
          if (index == waiters) {
            if (round % 2 == 0) nap<P>();  // half the rounds find them asleep, and half race with their going to sleep
            word.store(round + 1);
            P::wake(word.address());
            answers.await(waiters * (round + 1));
            continue;
          }
          while (word.load() == round && found.clean()) {
            found.expect(returns_in_time(word.address(), round), "a waiter slept on");
          }
          answers.advance();
        }
      });
      return found.result();
    }
    return skip("needs wait, and a rig with threads");
  }

  static verdict wake_from_interrupt() noexcept {
    if constexpr (Waits<P> && Interrupts<Rig>) {
      atomic<uint32_t> word;
      findings found;
      interrupted<Rig>([&] { word.fetch_add(1), P::wake(word.address()); },
                       [&] {
                         for (uint32_t seen = 0; seen < enough_interrupts && found.clean(); seen = word.load()) {
                           found.expect(returns_in_time(word.address(), seen), "the waiter slept on");
                         }
                       });
      return found.result();
    }
    return skip("needs wait, and a rig with interrupts");
  }

  static verdict identity() noexcept {
    if constexpr (RunsThreads<Rig>) {
      if (!hooks<P>::multiprocessor && Rig::cpus() > 1) return fail("the rig has several CPUs, and the port no cpu");
      constexpr unsigned most = 16;
      const unsigned cpus = lesser<unsigned>(Rig::cpus(), most - 1);
      const unsigned count = Waits<P> ? cpus + 1 : cpus;
      unsigned numbers[most];
      uintptr_t names[most];
      milestone<P> arrived;
      findings found;
      together<Rig>(count, [&](unsigned index) {
        numbers[index] = pinned_cpu();
        names[index] = hooks<P>::thread();
        arrived.advance();
        arrived.await(count);  // the name of a thread that has ended may be used again
        found.expect(hooks<P>::thread() == names[index], "a thread's name changed");
      });
      for (unsigned i = 0; i < count; ++i) {
        found.expect(numbers[i] < hooks<P>::cpu_count, "a CPU's number is not below max_cpus");
        for (unsigned j = 0; j < i; ++j) {
          if (NumbersCpus<P> && i < cpus) found.expect(numbers[i] != numbers[j], "two CPUs have one number");
          if (requires { P::thread(); }) found.expect(names[i] != names[j], "two threads have one name");
        }
      }
      return found.result();
    }
    return skip("needs a rig with threads");
  }

  static verdict contexts() noexcept {
    if constexpr (requires { P::context(); }) {
      findings found;
      found.expect(P::context() == context::thread, "a thread that may sleep is not context::thread");
      if constexpr (Interrupts<Rig>) {
        during_interrupts(
            found, [&] { found.expect(P::context() == context::interrupt, "a handler is not context::interrupt"); },
            [] {});
      }
      return found.result();
    }
    return skip("the port has no context");
  }

  static verdict masking() noexcept {
    if constexpr (MasksInterrupts<P> && Interrupts<Rig>) {
      atomic<unsigned> masked;  // the CPU, plus one
      findings found;
      during_interrupts(
          found, [&] { found.expect(masked.load() != hooks<P>::cpu() + 1, "an interrupt came while they were off"); },
          [&] {
            const slow_path_pin<P> outer;
            masked.store(pinned_cpu() + 1);
            // Nearly all the time is spent in here, also for an emulator that needs this core to raise the interrupt.
            dawdle(20000);
            hooks<P>::relax();
            masked.store(0);
          });
      return found.result();
    }
    return skip("needs disable_interrupts, and a rig with interrupts");
  }

  static verdict pinning() noexcept {
    if constexpr (RunsThreads<Rig> && !HasCpuStorage<P>) {
      const unsigned rival = Rig::cpus();  // shares a CPU with thread 0
      atomic<unsigned> inside;
      findings found;
      together<Rig>(rival + 1, [&](unsigned index) {
        if (index != 0 && index != rival) return;
        repeat_for_time_slices([&] {
          const fast_path_pin<P> outer;
          const unsigned cpu = pinned_cpu();
          found.expect(inside.fetch_add(1) == 0, "another thread ran on the CPU");
          dawdle(1000);
          inside.fetch_sub(1);
          found.expect(hooks<P>::cpu() == cpu, "the thread moved to another CPU");
        });
      });
      return found.result();
    }
    return skip("needs a rig with threads that share CPUs");
  }

  static verdict locking() noexcept {
    if constexpr (requires { typename P::lock; }) {
      typename P::lock lock{};
      findings found;
      {
        const slow_path_pin<P> pinned;
        if (!lock.try_lock()) return fail("a new lock is not free");
        found.expect(!lock.try_lock(), "try_lock took a lock that was held");
        lock.unlock();
      }
      if constexpr (RunsThreads<Rig>) {
        atomic<unsigned> inside;
        together<Rig>(Rig::cpus(), [&](unsigned) {
          repeat_for_time_slices([&] {
            const slow_path_pin<P> pinned;
            lock.lock();
            found.expect(inside.fetch_add(1) == 0, "two CPUs held the lock");
            dawdle(100);
            inside.fetch_sub(1);
            lock.unlock();
          });
        });
      }
      return found.result();
    }
    return skip("the port has no lock of its own");
  }

  /// The fast path's own pattern: a plain store, then a plain load. If the load missed the fencer's store, the fencer
  /// must see the plain store. A fence that does nothing is caught only where the hardware reorders the two.
  static verdict fencing() noexcept {
    if constexpr (FencesCpus<P> && RunsThreads<Rig>) {
      if (Rig::cpus() < 2) return skip("needs two CPUs");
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
            P::fence_cpus();
            const uintptr_t seen = mark.load();
            while (answered.load() != r) hooks<P>::relax();
            found.expect(static_cast<intptr_t>(seen - last_unaware.load()) >= 0, "a store was still on its way");
          }
          return round.store(over);
        }
        uintptr_t known = 0;
        for (uintptr_t turn = 1; known != over; ++turn) {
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
    return skip("needs fence_cpus, and a rig with threads");
  }

 private:
  static constexpr uint32_t enough_interrupts = 32;

  struct own_line : atomic<uintptr_t> {
    char padding[64];
  };

  /// Called inside another pin, it shows whether the inner one's end undoes the outer.
  static unsigned pinned_cpu() noexcept {
    const slow_path_pin<P> pinned;
    return hooks<P>::cpu();
  }

  static bool returns_in_time(const uint32_t* word, uint32_t seen) noexcept {
    const deadline<P> limit(patience / 2);
    hooks<P>::wait(word, seen, HasClock<P> ? patience : forever);
    return !limit.expired();
  }

  template <class Step>
  static void repeat_for_time_slices(Step step) noexcept {
    const deadline<P> enough(100 * millisecond);
    for (unsigned turns = 0; HasClock<P> ? !enough.expired() : turns < 20000; ++turns) step();
  }

  template <class Handler, class Step>
  static void during_interrupts(findings& found, Handler handler, Step step) noexcept {
    atomic<uint32_t> count;
    interrupted<Rig>([&] { handler(), count.fetch_add(1); },
                     [&] {
                       for (const deadline<P> limit; count.load() < enough_interrupts && !limit.expired();) step();
                     });
    found.expect(count.load() != 0, "the rig's interrupts never came");
  }
};

}  // namespace kmem::detail::conformance
