// The hooks that deal with time, threads and locks, each against its contract.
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
        numbers[index] = pinned_cpu<P>();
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
        during_interrupts<P, Rig>(
            found, [&] { found.expect(P::context() == context::interrupt, "a handler is not context::interrupt"); },
            [] {});
      }
      return found.result();
    }
    return skip("the port has no context");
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
          repeat_for_time_slices<P>([&] {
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

 private:
  static bool returns_in_time(const uint32_t* word, uint32_t seen) noexcept {
    const deadline<P> limit(patience / 2);
    hooks<P>::wait(word, seen, HasClock<P> ? patience : forever);
    return !limit.expired();
  }
};

}  // namespace kmem::detail::conformance
