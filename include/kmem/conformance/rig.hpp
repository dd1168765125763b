// What the conformance check needs of a kernel beyond its port, and the tools that it builds from that.
#pragma once

#include <kmem/platform/pin.hpp>
#include <kmem/support/atomic.hpp>

namespace kmem {

/// Prints lines. With `cpus` and `run_threads`, and with `set_interrupt_handler`, more checks run.
template <class Rig>
concept ConformanceRig = requires(const char* line) { Rig::print(line); };

namespace detail::conformance {

template <class Rig>
concept RunsThreads = requires(void (*work)(void*, unsigned), void* argument) {
  Rig::run_threads(unsigned{Rig::cpus()}, work, argument);
};

template <class Rig>
concept Interrupts =
    requires(void (*handler)(void*), void* argument) { Rig::set_interrupt_handler(handler, argument); };

struct verdict {
  const char* cause = nullptr;
  bool skipped = false;
};

inline constexpr verdict pass{};
constexpr verdict fail(const char* cause) noexcept { return {cause}; }
constexpr verdict skip(const char* cause) noexcept { return {cause, true}; }

/// The first failure that any thread or interrupt has seen.
class findings {
 public:
  void expect(bool holds, const char* cause) noexcept {
    if (const char* none = nullptr; !holds) first_.compare_exchange(none, cause);
  }
  bool clean() const noexcept { return first_.load() == nullptr; }
  verdict result() const noexcept { return {first_.load()}; }

 private:
  atomic<const char*> first_;
};

inline constexpr uint64_t millisecond = 1000000;

/// What takes this long is taken never to happen. It allows for an emulator on a busy machine.
inline constexpr uint64_t patience = 10000 * millisecond;

/// Without a clock it never expires, and what never happens is a hang.
template <class P>
class deadline {
 public:
  explicit deadline(uint64_t span = patience) noexcept : end_(hooks<P>::now() + span) {}
  bool expired() const noexcept { return hooks<P>::now() >= end_; }

 private:
  uint64_t end_;
};

/// Takes a little time, and calls nothing.
inline void dawdle(unsigned turns) noexcept {
  while (turns-- != 0) __asm__ volatile("" ::: "memory");
}

/// Lets other threads run for a moment, where the port can.
template <class P>
void nap() noexcept {
  const uint32_t word = 0;
  HasClock<P> ? hooks<P>::wait(&word, 0, millisecond) : hooks<P>::relax();
}

/// A count that threads wait on. Where there is a clock, it does not depend on `wake`.
template <class P>
class milestone {
 public:
  uint32_t read() const noexcept { return count_.load(); }

  void advance() noexcept {
    count_.fetch_add(1);
    hooks<P>::wake(count_.address());
  }

  void await(uint32_t count) noexcept {
    for (uint32_t seen = read(); seen < count; seen = read()) {
      hooks<P>::wait(count_.address(), seen, HasClock<P> ? 10 * millisecond : forever);
    }
  }

 private:
  atomic<uint32_t> count_;
};

/// Runs `work(index)` on `count` threads at once. Thread `index` is on the rig's CPU `index % cpus()`.
template <class Rig, class Work>
void together(unsigned count, Work work) noexcept {
  Rig::run_threads(count, [](void* self, unsigned index) { (*static_cast<Work*>(self))(index); }, &work);
}

/// Runs `work` while the rig's interrupts call `handler`.
template <class Rig, class Handler, class Work>
void interrupted(Handler handler, Work work) noexcept {
  Rig::set_interrupt_handler([](void* self) { (*static_cast<Handler*>(self))(); }, &handler);
  work();
  Rig::set_interrupt_handler(nullptr, nullptr);
}

inline constexpr uint32_t enough_interrupts = 32;

/// Repeats `step` until `handler` has run that often.
template <class P, class Rig, class Handler, class Step>
void during_interrupts(findings& found, Handler handler, Step step) noexcept {
  atomic<uint32_t> count;
  interrupted<Rig>([&] { handler(), count.fetch_add(1); },
                   [&] {
                     for (const deadline<P> limit; count.load() < enough_interrupts && !limit.expired();) step();
                   });
  found.expect(count.load() != 0, "the rig's interrupts never came");
}

template <class P, class Step>
void repeat_for_time_slices(Step step) noexcept {
  const deadline<P> enough(100 * millisecond);
  for (unsigned turns = 0; HasClock<P> ? !enough.expired() : turns < 20000; ++turns) step();
}

template <class P>
unsigned pinned_cpu() noexcept {
  const slow_path_pin<P> pinned;
  return hooks<P>::cpu();
}

}  // namespace detail::conformance
}  // namespace kmem
