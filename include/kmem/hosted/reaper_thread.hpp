#pragma once

#include <kmem/hosted/system.hpp>
#include <kmem/platform/report.hpp>

extern "C" [[__gnu__::__weak__]] void __tsan_acquire(void*);

namespace kmem::detail {

/// The threads that call `Owner::maintain`. There is none until one is needed, and more than one only while others are
/// stuck in callbacks: a callback may wait for a lock whose holder waits for the next callback's memory.
template <class Owner>
class reaper_threads {
 public:
  /// The caller may sleep. Returns whether one runs.
  KMEM_INLINE static bool start(bool for_callbacks) noexcept {
    if (KMEM_LIKELY(running_.load<relaxed>() != 0) && !for_callbacks) return true;
    return start_if_needed();
  }

  /// Whether none runs, and one could be started.
  static bool is_wanting() noexcept {
    return running_.load<relaxed>() == 0 && last_start_.load<relaxed>() == 0 && !stopped_.load<relaxed>();
  }

  /// Legal in a signal handler.
  static void wake() noexcept {
    calls_.fetch_add(1);
    if (running_.load() != 0) process::wake(calls_.address());
  }

  /// At exit, or before the code is unloaded. A thread that is stuck in a callback is left behind.
  static void stop() noexcept {
    stopped_.store(true);
    wake();
    const keep_errno kept;
    const no_cancellation uncancelled;
    const uint64_t deadline = process::now() + 1000 * millisecond;
    for (slot& s : slots_) {
      if (s.state.load() == vacant || s.state.load() == starting || pthread_equal(s.thread, pthread_self()) != 0)
        continue;
      while (s.state.load() == alive && process::now() < deadline) process::nap(100000);
      if (uint32_t state = ended; s.state.compare_exchange(state, starting)) pthread_join(s.thread, nullptr);
    }
  }

  /// In a forked child. If the fork came from one of these threads, it carries on, and another may join it.
  static void forget_others() noexcept {
    for (slot& s : slots_) s.state.store(vacant);
    running_.store(0);
    resting_.store(0);
    generation_.fetch_add(1);
    last_start_.store(0);
    // ThreadSanitizer ends a child that starts a thread, if its parent had several.
    if (&__tsan_acquire != nullptr) stopped_.store(true);
  }

 private:
  static constexpr uint32_t vacant = 0, starting = 1, alive = 2, ended = 3;
  static constexpr uint64_t second = 1000 * millisecond;

  struct slot {
    atomic<uint32_t> state;
    pthread_t thread{};
  };

  // In steps of about 34 ms, and never 0.
  static uint32_t coarse_time() noexcept { return static_cast<uint32_t>(process::now() >> 25) | 0x80000000; }

  KMEM_COLD static bool start_if_needed() noexcept {
    const bool any = running_.load() != 0;
    if (stopped_.load()) return false;
    if (any && (resting_.load() != 0 || coarse_time() - last_rest_.load() < 2)) return true;
    // One caller at a time, and not again at once where the system refuses threads.
    const uint32_t time = coarse_time();
    if (last_start_.exchange(time) == time) return running_.load() != 0;
    const keep_errno kept;
    const no_cancellation uncancelled;
    for (slot& s : slots_) {
      uint32_t state = s.state.load();
      if ((state != vacant && state != ended) || !s.state.compare_exchange(state, starting)) continue;
      if (state == ended) pthread_join(s.thread, nullptr);
      return create(s) || any;
    }
    if (!has_warned_.exchange(true)) warn<process>("every reaper thread is stuck in a callback, so no other can run");
    return any;
  }

  static bool create(slot& s) noexcept {
    const no_signals inherited;
    last_rest_.store(coarse_time());
    running_.fetch_add(1);
    pthread_attr_t modest;
    pthread_attr_init(&modest);
    pthread_attr_setstacksize(&modest, 1 << 20);  // it runs users' destructors
    const bool done =
        pthread_create(&s.thread, &modest, run, &s) == 0 || pthread_create(&s.thread, nullptr, run, &s) == 0;
    pthread_attr_destroy(&modest);
    if (done) {
      last_start_.store(0);
      pthread_setname_np(s.thread, "kmem-reaper");
    } else {
      running_.fetch_sub(1);
    }
    s.state.store(done ? alive : vacant);
    return done;
  }

  static void* run(void* argument) noexcept {
    Owner::cpu_storage::call_this_thread_our_own();
    const uint32_t generation = generation_.load();
    const auto is_over = [&] {
      return stopped_.load() || Owner::cpu_storage::is_deserted() || generation_.load() != generation;
    };
    for (uint64_t next_tick = process::now() + second; !is_over();) {
      const uint32_t seen = calls_.load();
      const bool ticks = process::now() >= next_tick;
      if (ticks) next_tick = process::now() + second;
      const bool has_more = Owner::maintain(ticks);
      if (is_over()) break;
      if (uint32_t nobody = 0; !resting_.compare_exchange(nobody, 1)) break;
      const uint64_t end = has_more ? next_tick : forever;
      for (uint64_t time = process::now(); calls_.load() == seen && time < end; time = process::now()) {
        process::wait(calls_.address(), seen, end - time);
      }
      last_rest_.store(coarse_time());
      resting_.store(0);
      if (!has_more) next_tick = process::now() + second;
    }
    if (generation_.load() != generation) return nullptr;
    running_.fetch_sub(1);
    auto& own = *static_cast<slot*>(argument);
    while (own.state.load() == starting) process::nap(50000);
    own.state.store(ended);
    return nullptr;
  }

  static inline constinit slot slots_[64];
  static inline constinit atomic<uint32_t> calls_, running_, resting_, generation_, last_rest_, last_start_;
  static inline constinit atomic<bool> stopped_, has_warned_;
};

}  // namespace kmem::detail
