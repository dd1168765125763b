// The default heap is used only in child processes, so that each test finds it untouched.
#include <doctest/doctest.h>
#include <linux/filter.h>
#include <linux/seccomp.h>

#include <atomic>
#include <fstream>
#include <kmem/hosted.hpp>
#include <thread>
#include <utility>

#include "common/child.hpp"
#include "common/model.hpp"
#include "common/process.hpp"

namespace {

using namespace test;

constexpr auto& heap = kmem::hosted::default_heap;

#ifdef KMEM_TEST_UNDER_QEMU_USER
constexpr bool under_qemu_user = true;
#else
constexpr bool under_qemu_user = false;
#endif

struct own_options : kmem::hosted::options {};
constexpr auto& own_heap = kmem::hosted::heap_for<own_options>;

void expect_empty() {
  heap.reap();
  expect(heap.held() == 0);
}

void churn(unsigned seed, int steps) {
  std::minstd_rand random(seed);
  std::pair<unsigned*, size_t> live[64] = {};
  for (int i = 0; i < steps + 64; ++i) {
    auto& [p, size] = live[i < steps ? random() % 64 : static_cast<size_t>(i - steps)];
    expect(p == nullptr || *p == seed);
    heap.deallocate(p, size);
    if (i >= steps) continue;
    size = 4 + random() % (random() % 16 == 0 ? 200000 : 500);
    p = static_cast<unsigned*>(heap.allocate(size));
    *p = seed;
  }
}

TEST_CASE("a hosted heap agrees with the model") { model<own_heap>(5, 16 * MiB).run(30000); }

TEST_CASE("KMEM_LIMIT is read in each of its forms") {
  const std::pair<const char*, size_t> forms[] = {
      {"1048576", MiB},   {"512K", 512 * KiB}, {"64M", 64 * MiB},     {"64m", 64 * MiB}, {"64MiB", 64 * MiB},
      {"64MB", 64 * MiB}, {"1G", 1024 * MiB},  {" 2 mib\r", 2 * MiB}, {"8192B", 8192},   {"0", 0}};
  for (const auto& form : forms) {
    CAPTURE(std::string(form.first));
    check_succeeds([&] {
      setenv("KMEM_LIMIT", form.first, 1);
      expect(heap.capacity() == form.second);
    });
  }
  check_succeeds([] {
    setenv("KMEM_LIMIT", "", 1);
    expect(heap.capacity() > 64 * MiB);
  });
}

TEST_CASE("a KMEM_LIMIT that is no size is reported with its value") {
  for (const std::string value :
       {"lots", "-1", "64X", "1.5G", "64Mi", "64MM", "M", "0x10", " ", "99999999999999999999", "17179869184G"}) {
    check_panics(
        [&] {
          setenv("KMEM_LIMIT", value.c_str(), 1);
          (void)heap.allocate(1);
        },
        {"KMEM_LIMIT='" + value + "'"});
  }
}

TEST_CASE("a sleeping request beyond the limit panics with both sizes") {
  check_panics(
      [] {
        setenv("KMEM_LIMIT", "4M", 1);
        (void)heap.allocate(8 * MiB);
      },
      {"8388608", "4194304"});
  check_panics([] { (void)heap.allocate(SIZE_MAX - 4095); }, {"can never be met"});
}

TEST_CASE("under a limit, a sleeper waits for a free") {
  check_succeeds([] {
    heap.set_limit(4 * MiB);
    hoard all(heap, 1000);
    expect(heap.peak() <= 4 * MiB && all.bytes() > 3 * MiB);
    std::atomic<void*> result = nullptr;
    std::jthread sleeper([&] { result = heap.allocate(1000); });
    while (kmem::statistics_of<1>(heap).sleeps == 0) std::this_thread::yield();
    expect(result == nullptr);
    all.free_one();
    sleeper.join();
    expect(result != nullptr);
  });
}

TEST_CASE("the limit is a quota, so holes in the address space refuse nothing") {
  check_succeeds([] {
    heap.set_limit(32 * MiB);
    hoard all(heap, 128 * KiB);
    for (size_t i = 0; i < all.blocks.size(); i += 2) heap.deallocate(std::exchange(all.blocks[i], nullptr), 128 * KiB);
    expect(heap.allocate(14 * MiB, no_sleep) != nullptr);
  });
}

TEST_CASE("thousands of short threads leak nothing, and may free on their way out") {
  check_succeeds([] {
    static pthread_key_t key;
    pthread_key_create(&key, [](void* p) { heap.deallocate(p, 48); });  // runs after the heap's own
    std::vector<void*> left;
    for (unsigned i = 0; i < 2000; ++i) {
      std::jthread([&] {
        churn(i + 1, 20);
        left.push_back(heap.allocate(72));
        if (i % 2 == 0) pthread_setspecific(key, heap.allocate(48));
      }).join();
    }
    expect(heap.held() < 64 * MiB);
    size_t records = 0;
    core_of(heap).cpus.for_each([&](auto&) { ++records; });
    expect(records < 100);
    for (void* p : left) heap.deallocate(p, 72);
    expect_empty();
  });
}

// The child starts a reaper. qemu-user ends a child that starts a thread, if its parent had several.
TEST_CASE("a fork under load leaves a working heap in the child" * doctest::skip(under_qemu_user)) {
  check_succeeds([] {
    heap.set_limit(16 * MiB);
    std::atomic<bool> done = false;
    const auto until_done = [&](auto work) {
      return std::jthread([&done, work] {
        while (!done) work();
      });
    };
    const std::jthread threads[] = {until_done([] { churn(1, 500); }), until_done([] { churn(2, 500); }),
                                    until_done([] { heap.reap(); })};
    for (int i = 0; i < 40; ++i) {
      const pid_t child = fork();
      if (child == 0) {
        alarm(100);
        churn(3, 500);
        heap.reap();
        // Only what the other threads had in hand is lost, and the caches are back on.
        heap.deallocate(heap.allocate(8 * MiB), 8 * MiB);
        _exit(!core_of(heap).may_cache(0) ? 2 : 0);
      }
      int status = -1;
      expect(waitpid(child, &status, 0) == child && status == 0);
    }
    done = true;
  });
}

TEST_CASE("a reclaim callback may fork") {
  check_succeeds([] {
    pid_t child = -1;
    kmem::reclaimer r([](void* result) { *static_cast<pid_t*>(result) = fork(); }, &child);
    heap.add_reclaimer(r);
    heap.reap();
    heap.remove_reclaimer(r);
    expect(core_of(heap).may_cache(0));
    churn(1, 500);
    expect_empty();
    int status = -1;
    expect(child == 0 || (waitpid(child, &status, 0) == child && status == 0));
  });
}

TEST_CASE("a signal handler is served, and errno is kept") {
  check_succeeds([] {
    static std::atomic<unsigned> requests, refusals;
    std::signal(SIGUSR1, [](int) {
      const int before = std::exchange(errno, EDOM);
      const size_t size = size_t{24} << requests++ % 14;
      void* p = heap.allocate(size, no_sleep);
      refusals += p == nullptr ? 1 : 0;
      heap.deallocate(p, size);
      expect(std::exchange(errno, before) == EDOM);
    });
    std::jthread worker([] {
      while (requests < 2000) {
        churn(1, 200);
        heap.reap();
      }
    });
    while (requests < 2000) {
      pthread_kill(worker.native_handle(), SIGUSR1);
      std::this_thread::sleep_for(std::chrono::microseconds(20));
    }
    worker.join();
    expect(refusals < requests / 100);
    expect_empty();
  });
}

// The sanitizers have memory and system calls of their own, and an emulator has its host's.
#if !defined(KMEM_TEST_SANITIZED) && (defined(__x86_64__) || defined(__i386__))

size_t resident() {
  size_t total = 0, pages = 0;
  std::ifstream("/proc/self/statm") >> total >> pages;
  return pages * static_cast<size_t>(getpagesize());
}

TEST_CASE("a thread that discards pages gets on, though its signal handler keeps asking for too much") {
  const outcome result = in_child(
      [] {
        heap.set_limit(64 * MiB);
        expect(heap.allocate(24 * MiB) != nullptr);
        std::signal(SIGUSR1, [](int) {
          const kmem::hosted::interrupt_scope interrupt;
          expect(heap.allocate(48 * MiB, no_sleep) == nullptr);
        });
        const std::jthread sender([target = pthread_self()](const std::stop_token& stop) {
          while (!stop.stop_requested()) {
            pthread_kill(target, SIGUSR1);
            std::this_thread::sleep_for(std::chrono::milliseconds(2));
          }
        });
        for (int round = 0; round != 20; ++round) {
          void* blocks[16];
          for (void*& p : blocks) {
            p = std::memset(heap.allocate(MiB), 1, MiB);
            expect(heap.allocate(8 * KiB) != nullptr);  // keeps the region, so that its pages must be discarded
          }
          for (void* p : blocks) heap.deallocate(p, MiB);
          heap.reap();
        }
      },
      60);
  CHECK_MESSAGE(result.succeeded(), "status ", result.status, ": ", result.output);
}

TEST_CASE("a reap gives the memory back to the system") {
  for (const bool pinned : {false, true}) {
    check_succeeds([&] {
      const size_t before = resident();
      void* list = nullptr;
      for (size_t i = 0; i < 200 * MiB / 128; ++i) list = new (heap.allocate(128)) void*(list);
      expect(resident() > before + 200 * MiB);
      // A few survivors keep most regions from being unmapped.
      for (size_t i = 1; list != nullptr; ++i) {
        void* p = std::exchange(list, *static_cast<void**>(list));
        if (!pinned || i % 100000 != 0) heap.deallocate(p, 128);
      }
      heap.reap();
      expect(resident() < before + 8 * MiB);
    });
  }
}

TEST_CASE("fresh pages are not zeroed again, and used ones are") {
  check_succeeds([] {
    kmem::allocator<kmem::may_sleep, kmem::zeroed, kmem::double_word, kmem::slab_source<heap>> zeroes;
    const size_t before = resident();
    void* p = zeroes.allocate(64 * MiB);
    expect(resident() < before + 8 * MiB);
    for (const bool reap : {false, true}) {
      std::memset(p, 1, 64 * MiB);
      zeroes.deallocate(p, 64 * MiB);
      if (reap) heap.reap();
      p = zeroes.allocate(64 * MiB);
      expect(holds_only(p, 64 * MiB, 0));
    }
  });
}

struct wired_options : kmem::hosted::options {
  static constexpr bool wired = true;
};

TEST_CASE("a wired heap locks its pages until it gives them back") {
  check_succeeds([] {
    auto& wired = kmem::hosted::heap_for<wired_options>;
    void* p = wired.allocate(16 * KiB);
    wired.reap();
    expect(locked_bytes() >= 16 * KiB);
    wired.deallocate(p, 16 * KiB);
    expect(wired.release_all() && locked_bytes() == 0);
  });
}

TEST_CASE("the heap works in a small address space") {
  check_succeeds([] {
    const rlimit space{256 * MiB, 256 * MiB};
    setrlimit(RLIMIT_AS, &space);
    hoard small(heap, MiB, no_sleep, 1000);
    expect(small.bytes() > 128 * MiB && small.bytes() < 256 * MiB);
    small.free_all();
    expect(heap.allocate(128 * MiB) != nullptr);  // longer than any region so far
  });
}

TEST_CASE("the heap works when membarrier is refused") {
  check_succeeds([] {
    churn(1, 100);
    sock_filter code[] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
                          BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_membarrier, 0, 1),
                          BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | ENOSYS),
                          BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
    const sock_fprog program{std::size(code), code};
    expect(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 && prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0);
    std::jthread other([] { churn(2, 20000); });
    for (int i = 0; i < 3; ++i) heap.reap();
    other.join();
    heap.deallocate(heap.allocate(64), 64);
    expect(heap.take_cached({64}) == nullptr);
    expect_empty();
  });
}

#endif

}  // namespace
