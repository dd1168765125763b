// Ports whose CPUs are threads. The sources take only a platform from a heap, so these heaps are never used.
#pragma once

#include <atomic>
#include <kmem/hosted/system.hpp>
#include <thread>

#include "sources/rig.hpp"

namespace test {

/// It has no clock, so a lost wake-up is a hang and not a delay.
struct untimed_port {
  using process = kmem::detail::process;

  static constexpr size_t page_size = 4096;
  static constexpr unsigned max_cpus = 8;
  static inline thread_local unsigned this_cpu = 0;
  static inline thread_local kmem::context where = kmem::context::thread;
  static inline std::atomic<unsigned> waits = 0;

  static unsigned cpu() noexcept { return this_cpu; }
  static uintptr_t thread() noexcept { return process::thread(); }
  static kmem::context context() noexcept { return where; }
  static void pin() noexcept {}
  static void unpin() noexcept {}
  static void wake(const uint32_t* word) noexcept { process::wake(word); }
  [[noreturn]] static void fatal(const char* message) noexcept { process::fatal(message); }

  static void wait(const uint32_t* word, uint32_t seen, uint64_t timeout) noexcept {
    ++waits;
    process::wait(word, seen, timeout);
  }
};

struct timed_port : untimed_port {
  static uint64_t now() noexcept { return process::now(); }
};

inline constinit kmem::heap<untimed_port> untimed;
inline constinit kmem::heap<timed_port> timed;

/// Does `action`, and returns when that has made a thread wait, or wait again.
inline void until_a_wait(const std::function<void()>& action) {
  const unsigned before = untimed_port::waits;
  action();
  while (untimed_port::waits == before) std::this_thread::yield();
}

inline std::jthread sleeper(std::function<void()> code) {
  std::jthread thread;
  until_a_wait([&] { thread = std::jthread(std::move(code)); });
  return thread;
}

/// Safe in any thread.
struct malloc_source {
  static constexpr size_t page_size = 4096;

  static kmem::block allocate(kmem::layout shape, const kmem::request&) noexcept {
    void* p = nullptr;
    if (shape.size > MiB || posix_memalign(&p, std::max(shape.alignment, sizeof p), shape.size) != 0) return {};
    return {p, shape.size};
  }
  static void deallocate(void* p, kmem::layout, kmem::caller) noexcept { std::free(p); }
};

}  // namespace test
