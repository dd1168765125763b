// A port with numbered CPUs, each played by one thread at a time. Signals are its interrupts.
#pragma once

#include <atomic>
#include <functional>
#include <kmem/hosted/system.hpp>
#include <mutex>
#include <thread>

#include "common/blocks.hpp"

namespace test {

/// It has no clock, so a lost wake-up is a hang and not a delay.
struct machine {
  using process = kmem::detail::process;

  static constexpr size_t page_size = 4096;
  static constexpr unsigned max_cpus = 17;
  static inline thread_local unsigned this_cpu = 0;

  static unsigned cpu() noexcept { return this_cpu; }
  static uintptr_t thread() noexcept { return this_cpu; }
  static void pin() noexcept {}
  static void unpin() noexcept {}
  static void relax() noexcept { process::relax(); }
  static void wake(const uint32_t* word) noexcept { process::wake(word); }
  static void log(const char* text) noexcept { process::log(text); }
  [[noreturn]] static void fatal(const char* message) noexcept { process::fatal(message); }

  static void wait(const uint32_t* word, uint32_t seen, uint64_t timeout) noexcept {
    note({word, seen});
    process::wait(word, seen, timeout);
    note({});
  }

  /// The CPUs that are asleep with no wake-up on its way.
  static size_t settled() {
    const std::scoped_lock guard(lock);
    const auto unwoken = [](sleep s) {
      return s.word != nullptr && __atomic_load_n(s.word, __ATOMIC_SEQ_CST) == s.seen;
    };
    return static_cast<size_t>(std::ranges::count_if(sleeps, unwoken));
  }

 private:
  struct sleep {
    const uint32_t* word;
    uint32_t seen;
  };

  static void note(sleep s) {
    const std::scoped_lock guard(lock);
    sleeps[this_cpu] = s;
  }

  static inline std::mutex lock;
  static inline sleep sleeps[max_cpus];
};

inline constinit kmem::heap<machine> heap;

inline std::jthread on_cpu(unsigned cpu, std::function<void()> code) {
  return std::jthread([cpu, code = std::move(code)] {
    machine::this_cpu = cpu;
    code();
  });
}

inline void await(const std::function<bool()>& condition) {
  while (!condition()) std::this_thread::sleep_for(std::chrono::microseconds(100));
}

}  // namespace test
