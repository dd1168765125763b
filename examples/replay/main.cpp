// Replays real Linux kernel traces through several of kmem's allocators, its C functions and glibc.
// `examples/run replay FILE...` replays your own.

#include <malloc.h>
#include <sys/wait.h>
#include <unistd.h>

#include <chrono>
#include <csignal>
#include <cstdio>
#include <filesystem>
#include <kmem/hosted.hpp>
#include <kmem/kmem.hpp>
#include <vector>

#include "checked_replay.hpp"
#include "harness/loops.hpp"
#include "harness/memory.hpp"
#include "subjects/c_functions.hpp"
#include "subjects/glibc.hpp"
#include "subjects/templates.hpp"

namespace {

using kmem::hosted::default_heap;
using slabs = kmem::slab_source<default_heap>;
using pages = kmem::umem_source<default_heap>;

using general = kmem::allocator<kmem::may_sleep, kmem::uninitialized, kmem::double_word, slabs>;
using packets = kmem::allocator<kmem::no_sleep, kmem::zeroed, kmem::aligned<64>, slabs>;
using secrets = kmem::allocator<kmem::may_sleep, kmem::scrubbed, kmem::double_word, slabs>;
using buffers = kmem::allocator<kmem::may_sleep, kmem::uninitialized, kmem::page_aligned, pages>;

template <class Loops>
double nanoseconds_per_event(const trace::recording& recording, void** blocks) {
  using clock = std::chrono::steady_clock;
  // The best pass is the one least disturbed by the rest of the machine.
  auto best = clock::duration::max();
  const auto end = clock::now() + std::chrono::milliseconds(150);
  do {
    const auto start = clock::now();
    Loops::replay(blocks, recording.events);
    best = std::min(best, clock::now() - start);
  } while (clock::now() < end);
  return std::chrono::duration<double, std::nano>(best).count() / static_cast<double>(recording.events.size());
}

template <class Allocator, bool Zeroes = false>
void show(const char* name, const trace::recording& recording, std::size_t alignment = 2 * sizeof(void*)) {
  using loops = bench::loops<Allocator, Zeroes>;
  std::vector<void*> blocks(recording.slots);
  default_heap.reap();
  malloc_trim(0);

  bench::memory_gauge process;
  process.sample(recording.peak_bytes + recording.slots * alignment);
  double held = 0;
  checked_replay<loops>(recording, blocks, alignment, Zeroes, [&] {
    process.sample();
    held = std::is_same_v<Allocator, bench::glibc> ? process.peak() : static_cast<double>(default_heap.held());
  });
  std::printf("  %-52s %9.1f %10.0f %9.2f\n", name, nanoseconds_per_event<loops>(recording, blocks.data()), held / 1024,
              held / static_cast<double>(recording.peak_bytes));
}

bool replay(const std::string& path) try {
  trace::recording recording = trace::read(path);
  std::printf("\n%s: %s\n", std::filesystem::path(path).filename().c_str(), trace::describe(recording).c_str());
  trace::free_leftovers(recording);

  std::printf("  %-52s %9s %10s %9s\n", "allocator", "ns per op", "KiB held", "per byte");
  show<bench::templates<default_heap>>("sleep and zero policies as each event asks", recording);
  show<general>("may_sleep, uninitialized, double_word, slab_source", recording);
  show<packets, true>("no_sleep, zeroed, aligned<64>, slab_source", recording, 64);
  show<secrets, true>("may_sleep, scrubbed, double_word, slab_source", recording);
  show<buffers>("may_sleep, uninitialized, page_aligned, umem_source", recording, 4096);
  show<bench::c_functions>("C: kmem_alloc, kmem_zalloc, kmem_free", recording);
  show<bench::glibc>("glibc: malloc, free", recording);
  return true;
} catch (const std::exception& failure) {
  std::fprintf(stderr, "%s\n", failure.what());
  return false;
}

/// What one trace leaves resident in glibc would hide some of the next one's memory.
bool replay_in_new_process(const std::string& path) {
  const pid_t child = fork();
  if (child == 0) std::exit(replay(path) ? 0 : 1);
  int status = 0;
  if (child < 0 || waitpid(child, &status, 0) != child) {
    std::perror("cannot run the replay");
    return false;
  }
  if (WIFSIGNALED(status)) psignal(WTERMSIG(status), path.c_str());
  return status == 0;
}

}  // namespace

int main(int argc, char** argv) {
  std::vector<std::string> paths(argv + 1, argv + argc);
  if (paths.empty()) paths = {KMEM_TRACES "/files.trace.xz", KMEM_TRACES "/net.trace.xz"};
  if (!std::ranges::all_of(paths, replay_in_new_process)) return 1;
  std::puts(
      "\nEvery block was aligned, zero where asked, and intact when freed. An operation is one allocation or free.\n"
      "Memory is taken when the most bytes are live: the heap's own count for kmem, resident growth for glibc.");
}
