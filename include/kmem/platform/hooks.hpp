#pragma once

#include <kmem/platform/platform.hpp>

namespace kmem::detail {

inline constexpr uint64_t millisecond = 1000000;

/// The optional hooks of `P`, each with its default, and what follows from them.
///
/// The abilities that are not public:
///   cpu_storage     keeps each CPU's `cpu_state`, where CPUs have no dense numbers
///   thread_storage  keeps a few counters for each thread, in place of a table
///   region_placer   gives each region one physical address, in place of `physical_address`
///   start_reaper    starts a thread for `maintain`, from a call that may sleep, and says whether one runs
///   review_capacity works out `capacity` afresh, before a request is called impossible
///   memory_tool     hears of every block
template <class P>
struct hooks {
  static constexpr bool multiprocessor = NumbersCpus<P> || HasCpuStorage<P>;

  /// One CPU that masks interrupts: whoever is in the heap is alone there, and needs no lock.
  static constexpr bool solitary = MasksInterrupts<P> && !multiprocessor;

  /// Whether a lock's holder can be interrupted or preempted, so that nobody may wait for it without bound.
  static constexpr bool holders_stall = !MasksInterrupts<P>;

  /// Whether growth may be a loan: pages with no header, for one slab or block.
  static constexpr bool borrows = Grows<P> && (TakesSmallLoans<P> || !HasHugePages<P>);

  /// The spacing of data that different CPUs write.
  static constexpr size_t line = multiprocessor ? 64 : alignof(void*);

  static constexpr unsigned cpu_count = [] {
    if constexpr (NumbersCpus<P>) return static_cast<unsigned>(P::max_cpus);
    return 1U;
  }();

  /// The caller is pinned.
  KMEM_INLINE static unsigned cpu() noexcept {
    if constexpr (NumbersCpus<P>) return static_cast<unsigned>(P::cpu());
    return 0;
  }

  static constexpr unsigned zone_count = [] {
    if constexpr (requires { P::zones; }) return static_cast<unsigned>(sizeof(P::zones) / sizeof(zone));
    return 1U;
  }();

  static constexpr zone zone_at([[maybe_unused]] unsigned index) noexcept {
    if constexpr (requires { P::zones; }) return P::zones[index];
    return {};
  }

  /// The caller is not pinned.
  static unsigned node() noexcept {
    if constexpr (requires { P::node(); }) return static_cast<unsigned>(P::node());
    return 0;
  }

  static context where() noexcept {
    if constexpr (requires { P::context(); }) return P::context();
    return context::thread;
  }

  /// Whether the platform knows that the caller must not sleep.
  static bool in_atomic_context() noexcept {
    const context now = where();
    return now == context::atomic || now == context::interrupt;
  }

  /// Never 0. With no scheduler, each CPU counts as a thread.
  static uintptr_t thread() noexcept {
    if constexpr (requires { P::thread(); }) {
      return uintptr_t{P::thread()} + 1;
    } else if constexpr (!NumbersCpus<P>) {
      return 1;
    } else if constexpr (Pins<P>) {
      P::pin();
      const unsigned number = cpu();
      P::unpin();
      return number + 1;
    } else {
      const auto state = P::disable_interrupts();
      const unsigned number = cpu();
      P::restore_interrupts(state);
      return number + 1;
    }
  }

  static uint64_t now() noexcept {
    if constexpr (HasClock<P>) return P::now();
    return 0;
  }

  /// Without a clock, any deadline but `forever` has passed.
  static bool is_past(uint64_t deadline) noexcept { return deadline != forever && (!HasClock<P> || now() >= deadline); }

  /// One turn of a loop that waits for another CPU. The caller may be pinned, or in an interrupt.
  static void relax() noexcept {
    if constexpr (requires { P::relax(); }) P::relax();
  }

  /// The same, for a loop that counts its turns from 0.
  static void back_off([[maybe_unused]] unsigned turn) noexcept {
    if constexpr (requires { P::back_off(turn); }) {
      P::back_off(turn);
    } else {
      relax();
    }
  }

  /// The turns of a bounded wait. The default is some hundred microseconds, which outlasts most interrupt handlers.
  static constexpr unsigned max_spins = [] {
    if constexpr (requires { P::max_spins; }) return static_cast<unsigned>(P::max_spins);
    return 1U << 14;
  }();

  static void wait([[maybe_unused]] const uint32_t* word, [[maybe_unused]] uint32_t seen,
                   [[maybe_unused]] uint64_t timeout) noexcept {
    if constexpr (Waits<P>) {
      if (where() != context::starting) return P::wait(word, seen, timeout);
    }
    relax();
  }

  static void wake([[maybe_unused]] const uint32_t* word) noexcept {
    if constexpr (Wakes<P>) P::wake(word);
  }

  /// The most bytes that `grow` could ever supply.
  static size_t capacity([[maybe_unused]] unsigned zone) noexcept {
    if constexpr (requires { P::capacity(zone); }) return P::capacity(zone);
    return Grows<P> ? SIZE_MAX / 2 : 0;
  }

  /// `dense` is as it was for the `grow` that supplied the pages.
  static bool discard([[maybe_unused]] void* p, [[maybe_unused]] size_t size, [[maybe_unused]] bool dense) noexcept {
    if constexpr (requires { P::discard(p, size, dense); }) {
      return P::discard(p, size, dense);
    } else if constexpr (Discards<P>) {
      return P::discard(p, size);
    } else {
      return false;
    }
  }

  KMEM_INLINE static bool watched() noexcept {
    if constexpr (MayBeWatched<P>) return P::memory_tool::present();
    return false;
  }
};

}  // namespace kmem::detail
