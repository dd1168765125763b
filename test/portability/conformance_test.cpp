// The conformance check must pass a sound port, and name the hook that is wrong in a faulty one.
#include <doctest/doctest.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <kmem/conformance.hpp>
#include <mutex>
#include <shared_mutex>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "ports.hpp"

namespace {

enum class fault {
  none,
  vsnprintf_returns_what_fits,
  clock_goes_back,
  wait_ignores_the_word,
  timeout_in_wrong_unit,
  wake_reaches_one,
  cpus_share_a_number,
  threads_share_a_name,
  interrupts_pass_for_threads,
  masking_does_not_nest,
  pin_does_nothing,
  unpin_unmasks,
  masking_lets_threads_in,
  restore_unpins,
  try_lock_always_succeeds,
  try_fence_always_waits,
  grow_gives_too_little,
  grow_claims_zeroes,
  release_in_an_interrupt_is_lost,
  release_unmasks,
  lender_lets_interrupts_in,
  capacity_in_pages,
  node_follows_the_thread,
  node_counts_from_elsewhere,
  physical_address_drops_the_offset,
  grow_ignores_the_zone,
  grow_forgets_a_zone,
  lock_lets_interrupts_in,
};

std::atomic<fault> planted;
std::atomic<size_t> longest_loan = SIZE_MAX;

// A CPU is a mutex. A thread holds it while it is pinned or masked, and so does the thread that plays an interrupt.
struct processor {
  std::shared_mutex mutex;
  std::atomic<unsigned> turn;  // odd while it is held
  std::atomic<bool> interrupt_is_pending;
} processors[2];

thread_local unsigned own_cpu = 0, pins = 0;
thread_local bool masked = false, in_interrupt = false;

/// Takes or leaves the CPU, after a change to `pins` or `masked`.
void settle_cpu() {
  thread_local bool holds = false, shares = false;
  processor& here = processors[own_cpu];
  if (holds == (masked || pins != 0)) return;
  holds = !holds;
  if (holds) {
    shares = planted == fault::masking_lets_threads_in && masked && !in_interrupt;
    if (in_interrupt) here.interrupt_is_pending = true;
    while (!in_interrupt && here.interrupt_is_pending) std::this_thread::yield();
    shares ? here.mutex.lock_shared() : here.mutex.lock();
    if (in_interrupt) here.interrupt_is_pending = false;
  }
  ++here.turn;
  if (!holds) shares ? here.mutex.unlock_shared() : here.mutex.unlock();
}

/// For a moment, whatever the caller has asked for.
void let_interrupts_in() {
  const unsigned had_pins = std::exchange(pins, 0);
  const bool was_masked = std::exchange(masked, false);
  settle_cpu();
  std::this_thread::sleep_for(std::chrono::microseconds(20));
  pins = had_pins;
  masked = was_masked;
  settle_cpu();
}

std::mutex sleep_mutex;

/// The DMA zone, at physical address 0, which lends up to 64 KiB at a time. All other memory lies above 4 GiB.
class low_zone {
 public:
  static constexpr size_t size = 1 << 20;

  uintptr_t offset_of(const void* p) const {
    return reinterpret_cast<uintptr_t>(p) - reinterpret_cast<uintptr_t>(parts_);
  }

  kmem::block lend(size_t bytes) {
    for (size_t i = 0; bytes <= part_size && i < std::size(parts_); ++i) {
      if (!lent_[i].exchange(true)) return {parts_[i], bytes};
    }
    return {};
  }

  void take_back(const void* p) { lent_[offset_of(p) / part_size] = false; }

 private:
  static constexpr size_t part_size = 64 << 10;
  alignas(4096) char parts_[size / part_size][part_size];
  std::atomic<bool> lent_[size / part_size];
} low_memory;

std::vector<void*> lost_low_memory;

/// Where the fault is a wait that does not end, time runs fast, so that the check's patience does.
int64_t haste() {
  switch (planted) {
    case fault::wait_ignores_the_word:
    case fault::timeout_in_wrong_unit:
    case fault::wake_reaches_one:
    case fault::try_fence_always_waits:
    case fault::release_in_an_interrupt_is_lost:
    case fault::lender_lets_interrupts_in:
    case fault::lock_lets_interrupts_in: return 10;
    default: return planted >= fault::grow_gives_too_little ? 3 : 1;  // these need no time to show
  }
}

struct port {
  static constexpr size_t page_size = 4096;
  static constexpr unsigned max_cpus = 2;
  static constexpr kmem::zone zones[] = {{}, {kmem::zone_kind::dma, 0, low_zone::size - 1}, {.node = 1}};

  [[noreturn]] static void fatal(const char* message) noexcept {
    std::fprintf(stderr, "%s\n", message);
    std::abort();
  }

  static bool disable_interrupts() noexcept {
    const bool was_masked = std::exchange(masked, true);
    settle_cpu();
    return was_masked;
  }

  static void restore_interrupts(bool was_masked) noexcept {
    masked = masked && was_masked && planted != fault::masking_does_not_nest;
    if (planted == fault::restore_unpins) pins = 0;
    settle_cpu();
  }

  static void pin() noexcept {
    if (planted != fault::pin_does_nothing) ++pins;
    settle_cpu();
  }

  static void unpin() noexcept {
    if (pins != 0) --pins;
    if (planted == fault::unpin_unmasks) masked = false;
    settle_cpu();
  }

  /// Like an IPI, it waits for a CPU that is masked.
  static void fence_cpus() noexcept {
    std::atomic<unsigned>& turn = processors[1 - own_cpu].turn;
    // Not a plain load, which qemu-user lets pass the caller's last store.
    for (const unsigned seen = turn.fetch_add(0); seen % 2 != 0 && turn == seen;) relax();
  }

  static bool try_fence_cpus() noexcept {
    if ((masked || pins != 0) && planted != fault::try_fence_always_waits) return false;
    fence_cpus();
    return true;
  }

  static unsigned cpu() noexcept { return planted == fault::cpus_share_a_number ? 0 : own_cpu; }
  static void relax() noexcept { std::this_thread::yield(); }

  static unsigned node() noexcept {
    static std::atomic<unsigned> threads;
    thread_local const unsigned serial = threads++;
    if (planted == fault::node_follows_the_thread) return serial;
    return planted == fault::node_counts_from_elsewhere ? own_cpu + 2 : own_cpu;
  }

  static uintptr_t thread() noexcept {
    return planted == fault::threads_share_a_name ? 7 : reinterpret_cast<uintptr_t>(&own_cpu);
  }

  static kmem::context context() noexcept {
    return in_interrupt && planted != fault::interrupts_pass_for_threads ? kmem::context::interrupt
                                                                         : kmem::context::thread;
  }

  static uint64_t now() noexcept {
    const std::chrono::nanoseconds time = std::chrono::steady_clock::now().time_since_epoch();
    return static_cast<uint64_t>(time.count() * (planted == fault::clock_goes_back ? -1 : haste()));
  }

  static void wait(const uint32_t* word, uint32_t seen, uint64_t timeout) noexcept {
    std::unique_lock guard(sleep_mutex);
    if (__atomic_load_n(word, __ATOMIC_SEQ_CST) != seen && planted != fault::wait_ignores_the_word) return;
    if (planted == fault::timeout_in_wrong_unit) timeout *= 1000000;
    const auto bounded = static_cast<int64_t>(std::min<uint64_t>(timeout, 11'000'000'000));
    sleepers_on(word).wait_for(guard, std::chrono::nanoseconds(bounded / haste()));
  }

  static void wake(const uint32_t* word) noexcept {
    const std::lock_guard guard(sleep_mutex);
    planted == fault::wake_reaches_one ? sleepers_on(word).notify_one() : sleepers_on(word).notify_all();
  }

  static std::condition_variable& sleepers_on(const uint32_t* word) {
    static std::condition_variable queues[251];
    return queues[reinterpret_cast<uintptr_t>(word) % std::size(queues)];
  }

  struct spin_lock {
    std::atomic<bool> held;
    bool try_lock() noexcept {
      if (held.exchange(true)) return planted == fault::try_lock_always_succeeds;
      if (planted == fault::lock_lets_interrupts_in) let_interrupts_in();
      return true;
    }
    void unlock() noexcept { held = false; }
    void lock() noexcept {
      while (!try_lock()) relax();
    }
  };
  using lock = spin_lock;

  static size_t capacity(unsigned zone) noexcept {
    const size_t bytes = zone == 1 ? low_zone::size : size_t{1} << 30;
    return planted == fault::capacity_in_pages ? bytes / page_size : bytes;
  }

  static constexpr bool small_loans = true;

  static kmem::block grow(const kmem::growth& g) noexcept {
    if (g.minimum > longest_loan) return {};
    if (g.zone == 2 && planted == fault::grow_forgets_a_zone) return {};
    if (g.zone == 1 && g.minimum > low_zone::size) return {};
    if (g.zone == 1 && planted != fault::grow_ignores_the_zone) return low_memory.lend(g.minimum);
    const size_t size = planted == fault::grow_gives_too_little ? g.minimum / page_size * page_size : g.wanted;
    void* memory = size % page_size == 0 ? std::aligned_alloc(page_size, size) : std::malloc(size);
    if (memory == nullptr) return {};
    return {std::memset(memory, 1, size), size, planted == fault::grow_claims_zeroes};
  }

  static void release(void* memory, size_t) noexcept {
    if (planted == fault::release_unmasks && !in_interrupt) restore_interrupts(false);
    if (planted == fault::lender_lets_interrupts_in) hold_lenders_lock_unmasked();
    if (low_memory.offset_of(memory) >= low_zone::size) return std::free(memory);
    if (planted == fault::release_in_an_interrupt_is_lost && in_interrupt) return lost_low_memory.push_back(memory);
    low_memory.take_back(memory);
  }

  /// A page allocator that was not made for interrupts: they may come while it holds its lock.
  static void hold_lenders_lock_unmasked() noexcept {
    static std::atomic<unsigned> tickets, serving;  // in order, or the masked caller would starve
    if (in_interrupt) return;
    for (const unsigned ticket = tickets++; serving != ticket;) relax();
    if (!masked) {
      std::this_thread::sleep_for(std::chrono::microseconds(20));
      restore_interrupts(disable_interrupts());  // goes on only when a handler on this CPU has returned
    }
    ++serving;
  }

  static uint64_t physical_address(const void* p) noexcept {
    const uintptr_t offset = low_memory.offset_of(p);
    const uint64_t address = offset < low_zone::size ? offset : reinterpret_cast<uintptr_t>(p) + (uint64_t{1} << 32);
    return planted == fault::physical_address_drops_the_offset ? address / page_size * page_size : address;
  }

  [[gnu::format(printf, 3, 0)]] static int vsnprintf(char* buffer, size_t size, const char* format,
                                                     va_list arguments) noexcept {
    const int length = std::vsnprintf(buffer, size, format, arguments);
    return planted == fault::vsnprintf_returns_what_fits ? std::min(length, static_cast<int>(size) - 1) : length;
  }
};

// A hook with a known name and the wrong signature must not be passed over in silence.
struct release_without_size : minimal_port {
  static void release(void* memory) noexcept;
};
struct log_on_an_object : minimal_port {
  void log(const char* line) noexcept;
};
struct context_as_a_flag : minimal_port {
  static bool context() noexcept;
};
static_assert(kmem::Platform<minimal_port> && kmem::Platform<full_port>);
static_assert(!kmem::Platform<release_without_size>);
static_assert(!kmem::Platform<log_on_an_object>);
static_assert(!kmem::Platform<context_as_a_flag>);

struct rig {
  static inline std::string output;
  static inline std::jthread ticker;

  static void print(const char* line) { output.append(line).append("\n"); }
  static unsigned cpus() { return port::max_cpus; }

  static void run_threads(unsigned count, void (*work)(void*, unsigned), void* argument) {
    std::vector<std::jthread> threads;
    threads.reserve(count);
    for (unsigned index = 0; index < count; ++index) {
      threads.emplace_back([=] {
        own_cpu = index % cpus();
        work(argument, index);
      });
    }
  }

  static void set_interrupt_handler(void (*handler)(void*), void* argument) {
    ticker = {};
    if (handler == nullptr) return;
    ticker = std::jthread([=](const std::stop_token& stop) {
      in_interrupt = true;
      while (!stop.stop_requested()) {
        const bool state = port::disable_interrupts();
        handler(argument);
        port::restore_interrupts(state);
        std::this_thread::sleep_for(std::chrono::microseconds(50));
      }
    });
  }
};

constinit kmem::heap<port> tested;

kmem::conformance_result check_with(fault f) {
  planted = f;
  rig::output.clear();
  const kmem::conformance_result result = kmem::check_conformance<rig>(tested);
  planted = fault::none;
  for (const void* p : std::exchange(lost_low_memory, {})) low_memory.take_back(p);
  return result;
}

TEST_CASE("a sound port passes every check that it has the hooks for") {
  const kmem::conformance_result result = check_with(fault::none);
  INFO(rig::output);
  CHECK(result.failed == 0);
  CHECK(result.skipped == 1);  // peek
  CHECK(tested.release_all());
}

TEST_CASE("so does one whose host lends only single pages") {
  longest_loan = port::page_size;
  const kmem::conformance_result result = check_with(fault::none);
  longest_loan = SIZE_MAX;
  INFO(rig::output);
  CHECK(result.failed == 0);
  CHECK(result.skipped == 1);
  CHECK(tested.release_all());
}

TEST_CASE("a faulty hook fails its own check, and ends the run") {
  const std::pair<fault, const char*> cases[] = {
      {fault::vsnprintf_returns_what_fits, "vsnprintf must return the uncut length"},
      {fault::clock_goes_back, "the clock went back"},
      {fault::wait_ignores_the_word, "it slept though the word differed"},
      {fault::timeout_in_wrong_unit, "it overslept"},
      {fault::wake_reaches_one, "a waiter slept on"},
      {fault::cpus_share_a_number, "two CPUs have one number"},
      {fault::threads_share_a_name, "two threads have one name"},
      {fault::interrupts_pass_for_threads, "a handler is not context::interrupt"},
      {fault::masking_does_not_nest, "an interrupt came while they were off"},
      {fault::pin_does_nothing, "to itself: another thread ran on the CPU"},
      {fault::unpin_unmasks, "unpin turned interrupts on"},
      {fault::masking_lets_threads_in, "another thread ran on the CPU while interrupts were off"},
      {fault::restore_unpins, "restore_interrupts undid a pin"},
      {fault::try_lock_always_succeeds, "try_lock took a lock that was held"},
      {fault::try_fence_always_waits, "declines, in any context: deadlock"},
      {fault::grow_gives_too_little, "it gave less than the minimum"},
      {fault::grow_claims_zeroes, "memory that it called zero is not"},
      {fault::release_in_an_interrupt_is_lost, "what an interrupt released could not be borrowed again"},
      {fault::release_unmasks, "grow or release turned interrupts on"},
      {fault::lender_lets_interrupts_in, "small loans in any context: deadlock"},
      {fault::capacity_in_pages, "the capacity is in bytes"},
      {fault::node_follows_the_thread, "two threads on one CPU are on different nodes"},
      {fault::node_counts_from_elsewhere, "no zone is on the node of any CPU"},
      {fault::physical_address_drops_the_offset, "it loses the offset in the page"},
      {fault::grow_ignores_the_zone, "a block lies above its zone's highest address"},
      {fault::grow_forgets_a_zone, "a zone has a capacity and supplies nothing"},
      {fault::lock_lets_interrupts_in, "around a call: deadlock: a call under the lock"},
  };
  for (const auto& each : cases) {
    const kmem::conformance_result result = check_with(each.first);
    INFO(std::string(each.second), "\n", rig::output);
    CHECK(result.failed == 1);
    CHECK(rig::output.find(each.second) != std::string::npos);
    CHECK(rig::output.ends_with("after a failure\n"));
  }
  CHECK(tested.release_all());
}

}  // namespace
