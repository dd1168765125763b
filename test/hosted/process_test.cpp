// The default heap beside signals, fork and cancellation. It is used only in children, so each test finds it untouched.
#include <ucontext.h>

#include <atomic>
#include <kmem/hosted.hpp>
#include <kmem/hosted/exportable_umem.hpp>
#include <thread>

#include "common/blocks.hpp"
#include "common/child.hpp"
#include "common/process.hpp"
#include "hosted/forked.hpp"

namespace {

using namespace test;

constexpr auto& heap = kmem::hosted::default_heap;

struct record {
  char bytes[200];
  ~record() { bytes[0] = 0; }
};

size_t mappings() {
  std::ifstream in("/proc/self/maps");
  return static_cast<size_t>(std::count(std::istreambuf_iterator<char>(in), {}, '\n'));
}

/// What a forked child must be able to do, with its frees reused, and with no nap on a lock whose holder is gone.
void expect_working_heap() {
  alarm(20);
  heap.reap();
  const size_t before = heap.held();
  {
    kmem::object_cache<record, heap> cache("child");
    cache.deallocate(cache.allocate());
    for (const size_t size : {size_t{200}, 20 * KiB, 2 * MiB}) const hoard some(heap, size, {}, 4 * MiB / size);
  }
  heap.reap();
  rusage used{};
  expect(heap.held() <= before && getrusage(RUSAGE_THREAD, &used) == 0 && used.ru_nvcsw < 100);
}

std::atomic<void (*)()> other_prepare;

// It comes before the heap's handlers, so a fork runs it after them.
[[gnu::constructor(101)]] void load_other_library() {
  pthread_atfork([] { other_prepare.load() != nullptr ? other_prepare.load()() : void(); }, nullptr, nullptr);
}

TEST_CASE("a call that may not sleep returns while a signal handler has stopped another thread in the heap") {
  check_succeeds([] {
    static std::atomic<bool> is_stopped;
    std::signal(SIGUSR1, [](int) {
      for (is_stopped = true; is_stopped;) kmem::detail::process::nap(100000);
    });
    std::jthread other([](const std::stop_token& stop) {
      while (!stop.stop_requested()) heap.deallocate(heap.allocate(2 * MiB, no_sleep), 2 * MiB);
    });
    alarm(60);
    for (size_t round = 0; round < 40; ++round, is_stopped = false, usleep(500)) {
      pthread_kill(other.native_handle(), SIGUSR1);
      while (!is_stopped) usleep(100);
      expect(hoard(heap, size_t{64} << round % 17, no_sleep, 2).blocks.size() == 2);
    }
  });
}

TEST_CASE("a fork goes through while another handler waits for threads that make caches and reap") {
  check_succeeds([] {
    static std::atomic<unsigned> rounds[2];
    const std::jthread maker([](const std::stop_token& stop) {
      for (; !stop.stop_requested(); ++rounds[0]) {
        // Not on this stack, which the child may give to a new thread.
        const auto cache = std::make_unique<kmem::object_cache<record, heap>>("parent");
        cache->deallocate(cache->allocate());
      }
    });
    const std::jthread reaping([](const std::stop_token& stop) {
      for (; !stop.stop_requested(); ++rounds[1]) heap.deallocate(heap.allocate(2 * MiB), 2 * MiB), heap.reap();
    });
    other_prepare = [] {
      for (const auto& count : rounds) {
        for (const unsigned seen = count; count - seen < 2;) usleep(100);
      }
      usleep(10000);
    };
    for (int i = 0; i < 16; ++i) {
      const pid_t child = fork();
      if (child == 0) expect_working_heap(), _exit(0);
      expect_success_of(child);
    }
  });
}

#ifdef __x86_64__
TEST_CASE("a signal handler may fork after any instruction, and the child may return from it") {
  check_succeeds([] {
    constexpr greg_t trap_flag = 0x100;
    static volatile sig_atomic_t is_child, is_over, forks;
    struct sigaction action{};
    action.sa_flags = SA_SIGINFO;
    action.sa_sigaction = [](int, siginfo_t*, void* context) {
      const pid_t child = fork();
      is_child = child == 0;
      if (child != 0) expect_success_of(child);
      forks = forks + 1;
      greg_t& flags = static_cast<ucontext_t*>(context)->uc_mcontext.gregs[REG_EFL];
      flags = is_child != 0 || is_over != 0 ? flags & ~trap_flag : flags | trap_flag;
    };
    sigaction(SIGTRAP, &action, nullptr);
    const kmem::placement low{.zone = kmem::hosted::dma_zone};
    expect(heap.allocate({4096}, {}, low).data != nullptr);
    void* large = heap.allocate(2 * MiB);
    raise(SIGTRAP);
    heap.deallocate(large, 2 * MiB);                             // takes a lock
    const bool possible = heap.could_ever_allocate({MiB}, low);  // walks the regions
    is_over = 1;
    alarm(5);
    heap.reap();
    expect(possible && heap.held() < 64 * KiB && forks > 0);
    if (is_child != 0) _exit(0);
    expect(forks > 100);
  });
}
#endif

TEST_CASE("a cancellation that is pending does not act inside the heap") {
  check_succeeds([] {
    static bool came_through = false;
    const auto work = [](void*) -> void* {
      using source = kmem::hosted::exportable_umem_source<heap>;
      pthread_cancel(pthread_self());
      heap.set_limit(16 * MiB);
      const kmem::block b = heap.allocate(kmem::layout{12 * MiB}, {});                 // starts the reaper
      expect(heap.allocate(8 * MiB, {.may_fail = true, .timeout_ms = 5}) == nullptr);  // sleeps
      source::unshare(b, source::share(b));
      heap.deallocate(b.data, b.size);
      heap.reap();
      came_through = true;
      pthread_testcancel();
      return nullptr;
    };
    pthread_t thread{};
    void* result = nullptr;
    expect(pthread_create(&thread, nullptr, work, nullptr) == 0 && pthread_join(thread, &result) == 0);
    expect(came_through && result == PTHREAD_CANCELED);
  });
}

TEST_CASE("wired and exported blocks leave no mappings behind, and do not undo mlockall") {
  check_succeeds([] {
    using source = kmem::hosted::exportable_umem_source<heap>;
    const auto use = [](void* p) {
      using platform = std::remove_reference_t<decltype(heap)>::platform;
      expect(platform::wire(p, 8 * KiB));
      const int file = source::share({p, 8 * KiB});
      expect(file >= 0);
      source::unshare({p, 8 * KiB}, file);
      platform::unwire(p, 8 * KiB);
    };
    const hoard slabs(heap, 8 * KiB, {}, 400), runs(heap, 80 * KiB, {}, 30);
    const size_t before = mappings();
    for (size_t i = 0; i < 30; ++i) use(slabs.blocks[i * 13]), use(runs.blocks[i]);
    expect(mappings() <= before);
    if (mlockall(MCL_CURRENT | MCL_ONFAULT) != 0) return;
    const size_t locked = locked_bytes();
    use(slabs.blocks[1]), use(runs.blocks[1]);
    expect(locked_bytes() == locked);
  });
}

}  // namespace
