// A port with two zones and a simulated clock, on which each thread is a CPU.
#pragma once

#include "memory/computer.hpp"

namespace test::office {

template <class Work>
std::jthread on_cpu(unsigned cpu, Work work) {
  return std::jthread([=] {
    computer::this_cpu = cpu;
    work();
  });
}

inline void await(const std::function<bool()>& condition) {
  while (!condition()) std::this_thread::sleep_for(std::chrono::microseconds(50));
}

/// A place where a thread stays until it is let go.
struct gate {
  std::atomic<bool> is_reached = false, is_open = false;

  void stay() {
    is_reached = true;
    await([&] { return is_open.load(); });
  }
  void await_arrival() const {
    await([&] { return is_reached.load(); });
  }
};

/// Runs just after the thread's next locks are taken, as an interrupt could.
inline thread_local std::function<void()> on_lock;

struct interruptible_lock {
  std::atomic<bool> held;

  bool try_lock() noexcept {
    if (held.exchange(true)) return false;
    if (on_lock) on_lock();
    return true;
  }
  void lock() noexcept {
    while (!try_lock()) computer::relax();
  }
  void unlock() noexcept { held = false; }
};

/// Its two zones are fixed, unless `grow` is given something to do.
struct desktop : masking_computer {
  using lock = interruptible_lock;
  static constexpr unsigned max_cpus = 320;
  static constexpr kmem::zone zones[] = {{}, {.kind = kmem::zone_kind::dma}};
  static inline std::function<kmem::block(const kmem::growth&)> on_grow;
  static inline std::function<void()> on_discard;
  static inline thread_local size_t turns_waited;

  static kmem::block grow(const kmem::growth& g) noexcept { return on_grow ? on_grow(g) : kmem::block{}; }
  static size_t capacity(unsigned) noexcept { return on_grow ? 64 * MiB : 0; }
  static bool discard(void*, size_t) noexcept { return insist_sleepable("discard"), on_discard(), false; }
  static void back_off(unsigned) noexcept { ++turns_waited, relax(); }
  static void wake_reaper() noexcept { insist_unpinned("wake_reaper"); }
};

inline constexpr auto& heap = heap_on<desktop>;

struct fixture : powered_on<desktop> {
  fixture() { desktop::on_grow = nullptr; }
};

}  // namespace test::office
