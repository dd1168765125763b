// The hosted heaps beside the rest of a process. They are used only in children, so each test finds them untouched.
#include <doctest/doctest.h>
#include <linux/capability.h>
#include <ucontext.h>

#include <atomic>
#include <cstring>
#include <deque>
#include <filesystem>
#include <kmem/hosted.hpp>
#include <kmem/hosted/exportable_umem.hpp>
#include <mutex>
#include <thread>
#include <utility>

#include "common/blocks.hpp"
#include "common/child.hpp"
#include "common/process.hpp"

namespace {

using namespace test;
namespace fs = std::filesystem;

constexpr auto& heap = kmem::hosted::default_heap;

struct wired_options : kmem::hosted::options {
  static constexpr bool wired = true;
  static constexpr bool reaper = false;
};
constexpr auto& wired_heap = kmem::hosted::heap_for<wired_options>;

struct record {
  char bytes[200];
  ~record() { bytes[0] = 0; }
};

/// The word after `key` in a file of /proc.
std::string field(const fs::path& file, const std::string& key) {
  std::ifstream in(file);
  std::string word;
  while (in >> word && word != key) continue;
  in >> word;
  return word;
}

size_t resident() { return std::stoul(field("/proc/self/smaps_rollup", "Anonymous:")) * KiB; }

size_t mappings() {
  std::ifstream in("/proc/self/maps");
  return static_cast<size_t>(std::count(std::istreambuf_iterator<char>(in), {}, '\n'));
}

/// The status file of the reaper's thread, or an empty path.
fs::path reaper() {
  for (const auto& task : fs::directory_iterator("/proc/self/task")) {
    if (field(task.path() / "status", "Name:") == "kmem-reaper") return task.path() / "status";
  }
  return {};
}

void await(const std::function<bool()>& condition) {
  for (int polls = 0; !condition(); ++polls, usleep(10000)) expect(polls < 2000);
}

void expect_success_of(pid_t child) {
  int status = 0;
  expect(waitpid(child, &status, 0) == child);
  if (status != 0) std::fprintf(stderr, "the forked child ended with status %#x\n", static_cast<unsigned>(status));
  expect(status == 0);
}

rlim_t set_soft_limit(decltype(RLIMIT_AS) resource, rlim_t value) {
  rlimit bound{};
  expect(getrlimit(resource, &bound) == 0);
  const rlim_t before = std::exchange(bound.rlim_cur, std::min(value, bound.rlim_max));
  expect(setrlimit(resource, &bound) == 0);
  return before;
}

/// So that RLIMIT_MEMLOCK binds root too.
void drop_capabilities() {
  __user_cap_header_struct header{_LINUX_CAPABILITY_VERSION_3, 0};
  __user_cap_data_struct none[2]{};
  expect(syscall(SYS_capset, &header, none) == 0);
}

template <class Heap>
void touch(const hoard<Heap>& all) {
  for (void* p : all.blocks) std::memset(p, 1, all.bytes() / all.blocks.size());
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

TEST_CASE("a sleeping request beyond RLIMIT_DATA panics, whenever the limit was set") {
  for (const bool used_before : {false, true}) {
    check_panics(
        [&] {
          if (used_before) (void)heap.allocate(100);
          set_soft_limit(RLIMIT_DATA, 64 * MiB);
          alarm(20);
          (void)heap.allocate(96 * MiB);
        },
        {"(100663296)", "can never be met"});
  }
}

TEST_CASE("a request is served again once RLIMIT_DATA has been raised") {
  check_succeeds([] {
    (void)heap.allocate(100);
    const rlim_t before = set_soft_limit(RLIMIT_DATA, 64 * MiB);
    expect(heap.allocate(96 * MiB, no_sleep) == nullptr);
    set_soft_limit(RLIMIT_DATA, before);
    expect(heap.allocate(96 * MiB) != nullptr);
  });
}

TEST_CASE("a wired request beyond RLIMIT_MEMLOCK panics, and one within it is served") {
  check_panics(
      [] {
        drop_capabilities();
        set_soft_limit(RLIMIT_MEMLOCK, MiB);
        alarm(20);
        expect(wired_heap.allocate(256 * KiB) != nullptr && wired_heap.allocate(100) != nullptr);
        (void)wired_heap.allocate(3 * MiB);
      },
      {"(3145728)", "can never be met"});
}

TEST_CASE("the limit bounds what is resident, as small and large blocks take turns") {
  const auto run = [](auto& limited, size_t limit) {
    const size_t before = resident();
    limited.set_limit(limit);
    for (const size_t size : {3 * KiB, 300 * KiB, 20 * KiB, 1100 * KiB, 5 * KiB}) {
      hoard all(limited, size);
      touch(all);
      const size_t grown = resident() - before;
      if (grown > limit + limit / 10) std::fprintf(stderr, "%zu bytes resident with blocks of %zu\n", grown, size);
      expect(grown <= limit + limit / 10 && !all.blocks.empty());
      std::erase_if(all.blocks, [&, i = size_t{0}](void*) mutable { return ++i % (MiB / size + 16) == 0; });
    }
  };
  check_succeeds([&] { run(heap, 48 * MiB); });
  if (geteuid() == 0) check_succeeds([&] { run(wired_heap, 48 * MiB); });
}

TEST_CASE("large blocks cost at most 1.5 bytes per peak live byte, as their sizes rise, fall or mix") {
  for (const int order : {0, 1, 2}) {
    CAPTURE(order);
    check_succeeds([&] {
      const size_t before = resident();
      std::deque<kmem::block> live;
      for (size_t i = 0, bytes = 0; i < 1500; ++i) {
        const size_t step = order == 0 ? i : order == 1 ? 1499 - i : i * 617 % 1500;
        const size_t size = (10 * KiB << step / 200) + step % 200 * (50 << step / 200);
        for (bytes += size; bytes > 32 * MiB; live.pop_front()) {
          bytes -= live.front().size;
          heap.deallocate(live.front().data, live.front().size);
        }
        live.push_back({std::memset(heap.allocate(size), 1, size), size});
        if (i % 50 == 49) expect(resident() - before <= 48 * MiB);
      }
    });
  }
}

TEST_CASE("pages that a cycle reuses every other tick are not faulted in again") {
  check_succeeds([] {
    rusage before{}, after{};
    for (int cycle = 0; cycle < 10; ++cycle) {
      if (cycle == 4) getrusage(RUSAGE_THREAD, &before);
      touch(hoard(heap, 4 * KiB, no_sleep, 500));
      touch(hoard(heap, 3 * MiB, no_sleep, 4));
      heap.maintain(), heap.maintain();
    }
    getrusage(RUSAGE_THREAD, &after);
    expect(after.ru_minflt - before.ru_minflt < 100);
  });
}

TEST_CASE("untouched pages of large blocks cost nothing, and small and wired blocks are offered huge pages") {
  check_succeeds([] {
    const auto flags_at = [](const void* p) {
      std::ifstream in("/proc/self/smaps");
      uintptr_t start = 0, end = 0;
      for (std::string line; std::getline(in, line);) {
        if (line.find('-') < line.find(' ')) start = std::stoul(line, nullptr, 16);
        if (line.find('-') < line.find(' ')) end = std::stoul(line.substr(line.find('-') + 1), nullptr, 16);
        if (line.starts_with("VmFlags:") && reinterpret_cast<uintptr_t>(p) - start < end - start) return line;
      }
      return std::string();
    };
    const hoard small(heap, KiB, {}, 6000);
    const size_t before = resident();
    const hoard stacks(heap, 256 * KiB, {}, 1000);
    for (void* p : stacks.blocks) std::memset(p, 1, 4 * KiB);
    expect(resident() - before < 12 * MiB);
    if (!fs::exists("/sys/kernel/mm/transparent_hugepage")) return;
    expect(flags_at(stacks.blocks.back()).find(" nh") != std::string::npos);
    expect(flags_at(small.blocks.back()).find(" hg") != std::string::npos);
    expect(flags_at(wired_heap.allocate(MiB)).find(" hg") != std::string::npos);
  });
}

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

TEST_CASE("no reaper starts for a small program, from a call that may not sleep, or against the option") {
  check_succeeds([] {
    const hoard little(heap, 100, {}, 10000);
    const hoard much(heap, MiB, no_sleep, 32);
    const hoard wired(wired_heap, MiB, {.up_to = kmem::effort::reclaim, .may_fail = true}, 12);
    expect(reaper().empty());
    const hoard more(heap, MiB, {}, 1);
    expect(!reaper().empty());
    // It blocks every signal but SIGSYS. The C library blocks that too until the thread has begun.
    const auto blocks = [](int number) {
      return (std::stoull(field(reaper(), "SigBlk:"), nullptr, 16) >> (number - 1) & 1) != 0;
    };
    await([&] { return !blocks(SIGSYS); });
    expect(blocks(SIGINT) && blocks(SIGTERM) && blocks(SIGUSR1) && blocks(SIGCHLD));
  });
}

TEST_CASE("the reaper does not keep a process whose last thread has left") {
  check_succeeds([] {
    alarm(20);
    // On a thread that the test's runner has no frames on, which then becomes the main thread of a child.
    std::jthread([] {
      const pid_t child = fork();
      if (child != 0) return expect_success_of(child);
      prctl(PR_SET_PDEATHSIG, SIGKILL);
      expect(heap.allocate(16 * MiB) != nullptr && !reaper().empty());
      std::atexit([] { _exit(0); });
      pthread_exit(nullptr);
    }).join();
  });
}

TEST_CASE("the reaper gives a peak back, in a forked child too, and then rests") {
  check_succeeds([] {
    const size_t before = resident();
    hoard peak(heap, 4 * KiB, {}, 12000);
    touch(peak);
    const pid_t child = fork();
    peak.free_all();
    await([&] {
      if (child == 0) heap.deallocate(heap.allocate(4 * KiB), 4 * KiB);
      return resident() < before + 12 * MiB;
    });
    if (child == 0) _exit(0);
    await([] {
      const std::string switches = field(reaper(), "voluntary_ctxt_switches:");
      usleep(1200000);  // longer than a tick
      return field(reaper(), "voluntary_ctxt_switches:") == switches;
    });
    expect_success_of(child);
  });
}

TEST_CASE("a callback that waits for the sleeper's mutex does not keep the others from running") {
  check_succeeds([] {
    static std::mutex driver;
    static std::atomic<void*> spare;
    static kmem::reclaimer stuck([](void*) { const std::scoped_lock guard(driver); }, nullptr, {},
                                 kmem::reclaim_on::reaper);
    static kmem::reclaimer generous([](void*) { heap.deallocate_any(spare.exchange(nullptr)); }, nullptr, {},
                                    kmem::reclaim_on::reaper);
    alarm(20);
    heap.set_limit(6 * MiB);
    spare = heap.allocate(4 * MiB);
    heap.add_reclaimer(stuck);
    heap.add_reclaimer(generous);
    const std::scoped_lock guard(driver);
    expect(heap.allocate(4 * MiB) != nullptr);
  });
}

}  // namespace
