// What the hosted heaps keep resident, their limits, and their reaper. They are used only in children.
#include <linux/capability.h>

#include <atomic>
#include <climits>
#include <cstring>
#include <deque>
#include <filesystem>
#include <kmem/hosted.hpp>
#include <mutex>
#include <thread>
#include <utility>

#include "common/blocks.hpp"
#include "common/child.hpp"
#include "common/process.hpp"
#include "hosted/forked.hpp"

namespace {

using namespace test;
namespace fs = std::filesystem;

constexpr auto& heap = kmem::hosted::default_heap;

struct wired_options : kmem::hosted::options {
  static constexpr bool wired = true;
  static constexpr bool reaper = false;
};
constexpr auto& wired_heap = kmem::hosted::heap_for<wired_options>;

/// The word after `key` in a file of /proc.
std::string field(const fs::path& file, const std::string& key) {
  std::ifstream in(file);
  std::string word;
  while (in >> word && word != key) continue;
  in >> word;
  return word;
}

size_t resident() { return std::stoul(field("/proc/self/smaps_rollup", "Anonymous:")) * KiB; }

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

TEST_CASE("with no reaper yet, a peak goes back as it is freed, and a cycle keeps its pages") {
  check_succeeds([] {
    const size_t before = resident();
    touch(hoard(heap, 4 * KiB, no_sleep, 96 * MiB / (4 * KiB)));
    expect(resident() < before + 32 * MiB);
    // Only the cycles that come quickly count, so a busy machine does not fail this.
    long fewest = LONG_MAX;
    for (int cycle = 0; cycle < 6; ++cycle) {
      rusage start{}, end{};
      getrusage(RUSAGE_THREAD, &start);
      touch(hoard(heap, 2 * MiB, no_sleep, 16));
      getrusage(RUSAGE_THREAD, &end);
      fewest = std::min(fewest, end.ru_minflt - start.ru_minflt);
    }
    expect(fewest < 100 && reaper().empty());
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
