// What a port supplies, and how the optional parts are detected. docs/porting.md gives each hook's contract.
#pragma once

#include <stdarg.h>

#include <kmem/support/request.hpp>

namespace kmem {

/// The timeout of a `wait` that has none.
inline constexpr uint64_t forever = UINT64_MAX;

enum class context : uint8_t {
  thread,     ///< May sleep.
  atomic,     ///< A thread that must not sleep now, under a spin lock for one.
  interrupt,  ///< A hard or soft interrupt.
  starting,   ///< The scheduler does not run yet: a sleeping request is legal, but cannot wait.
};

enum class zone_kind : uint8_t { normal, dma, high };

/// A separate pool of pages. Zone 0 is ordinary memory, and so is the first normal zone of each other node.
struct zone {
  zone_kind kind = zone_kind::normal;
  unsigned node = 0;
  uint64_t highest = UINT64_MAX;  ///< No physical address in the zone lies above this.
};

/// What the heap asks of a platform's `grow`.
struct growth {
  size_t minimum;  ///< Fewer bytes than this are of no use.
  size_t wanted;   ///< A good size for a heap as large as this one.
  size_t mapped;   ///< The bytes that the zone has already.
  unsigned zone;
  bool may_sleep, allow_io, allow_file_system;
  bool dense = true;  ///< For small blocks, which soon touch every page. Only a port with `huge_page_size` sees false.
};

namespace detail {

template <class P>
concept MasksInterrupts = requires { P::restore_interrupts(P::disable_interrupts()); };
template <class P>
concept Pins = requires {
  P::pin();
  P::unpin();
};
template <class P>
concept NumbersCpus = requires { P::cpu() < P::max_cpus; };
template <class P>
concept FencesCpus = requires { P::fence_cpus(); };
template <class P>
concept TriesToFence = requires { bool{P::try_fence_cpus()}; };
template <class P>
concept WakesReaper = requires { P::wake_reaper(); };
template <class P>
concept Waits = requires(const uint32_t* word) { P::wait(word, uint32_t{}, forever); };
template <class P>
concept Wakes = requires(const uint32_t* word) { P::wake(word); };
template <class P>
concept HasClock = requires { uint64_t{P::now()}; };
template <class P>
concept Grows = requires(const growth& g) { block{P::grow(g)}; };
template <class P>
concept Releases = requires(void* p) { P::release(p, size_t{}); };
template <class P>
concept Discards = requires(void* p) { bool{P::discard(p, size_t{})}; };
template <class P>
concept Wires = requires(void* p) {
  bool{P::wire(p, size_t{})};
  P::unwire(p, size_t{});
};

template <class P>
concept HasHugePages = is_power_of_two(P::huge_page_size);
template <class P>
concept TakesSmallLoans = P::small_loans;
template <class P>
concept DiscardsAnywhere = Discards<P> && P::discards_anywhere;

// Abilities that are not public. `hooks` says what each does.
template <class P>
concept HasCpuStorage = requires { typename P::cpu_storage; };
template <class P>
concept HasThreadStorage = requires { typename P::thread_storage; };
template <class P>
concept PlacesRegions = requires { typename P::region_placer; };
template <class P>
concept StartsReaper = requires { bool{P::start_reaper(true)}; };
template <class P>
concept MayBeWatched = requires { typename P::memory_tool; };

template <class P>
concept HasPageSize = is_power_of_two(P::page_size) && P::page_size >= 1024 && P::page_size <= 65536;
template <class P>
concept HasFatal = requires(const char* message) { P::fatal(message); };

// A hook that is present under its name but does not match would otherwise be ignored in silence.
template <class P>
concept CpuComesWithMaxCpus = NumbersCpus<P> || !(requires { &P::cpu; } || requires { P::max_cpus; });
template <class P>
concept RestoreComesWithDisable =
    MasksInterrupts<P> || !(requires { &P::disable_interrupts; } || requires { &P::restore_interrupts; });
template <class P>
concept WaitComesWithWake = (Waits<P> && Wakes<P>) || !(requires { &P::wait; } || requires { &P::wake; });
template <class P>
concept WaitComesWithThread = !Waits<P> || requires { uintptr_t{P::thread()}; };
template <class P>
concept GrowTakesAGrowth = Grows<P> || !requires { &P::grow; };
template <class P>
concept OtherHooksMatch = requires(const void* p, char* text, va_list list) {
  requires Pins<P> || !requires { &P::pin; };
  requires FencesCpus<P> || !requires { &P::fence_cpus; };
  requires TriesToFence<P> || !requires { &P::try_fence_cpus; };
  requires WakesReaper<P> || !requires { &P::wake_reaper; };
  requires requires { P::back_off(0U); } || !requires { &P::back_off; };
  requires requires { uint64_t{P::random_seed()}; } || !requires { &P::random_seed; };
  requires HasHugePages<P> || !requires { P::huge_page_size; };
  requires Releases<P> || !TakesSmallLoans<P>;
  requires HasClock<P> || !requires { &P::now; };
  requires Releases<P> || !requires { &P::release; };
  requires Discards<P> || !requires { &P::discard; };
  requires Wires<P> || !requires { &P::wire; };
  requires requires { P::relax(); } || !requires { &P::relax; };
  requires requires(void (*take)(context)) { take(P::context()); } || !requires { &P::context; };
  requires requires { uintptr_t{P::thread()}; } || !requires { &P::thread; };
  requires requires { P::node(); } || !requires { &P::node; };
  requires requires { P::capacity(0U); } || !requires { &P::capacity; };
  requires requires { P::physical_address(p); } || !requires { &P::physical_address; };
  requires requires { P::log(""); } || !requires { &P::log; };
  requires requires { P::describe(p, text, size_t{}); } || !requires { &P::describe; };
  requires requires { P::peek(p, text, size_t{}); } || !requires { &P::peek; };
  requires requires { P::vsnprintf(text, size_t{}, "", list); } || !requires { &P::vsnprintf; };
};

}  // namespace detail

/// A port: a page size, a way to stay on one CPU, and a way to stop. Everything else is optional.
template <class P>
concept Platform =
    detail::HasPageSize<P> && detail::HasFatal<P> && detail::RestoreComesWithDisable<P> &&
    (detail::MasksInterrupts<P> || detail::Pins<P>) && detail::CpuComesWithMaxCpus<P> && detail::WaitComesWithWake<P> &&
    detail::WaitComesWithThread<P> && detail::GrowTakesAGrowth<P> && detail::OtherHooksMatch<P>;

}  // namespace kmem
