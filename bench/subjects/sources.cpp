// The sources that compose, the small heap, and the standard library's arena beside them. They take part only in the
// sweep: an arena needs a moment at which no block is live.

#include <benchmark/benchmark.h>

#include <kmem/hosted.hpp>
#include <kmem/kmem.hpp>
#include <kmem/source/fallback.hpp>
#include <kmem/source/growing_arena.hpp>
#include <kmem/source/quota.hpp>
#include <kmem/source/recording.hpp>
#include <memory>
#include <memory_resource>

#include "counts/board.hpp"
#include "harness/harness.hpp"

namespace {

using kmem::hosted::default_heap;
using slabs = kmem::slab_source<default_heap>;

template <class Source>
using plain = kmem::allocator<kmem::may_sleep, kmem::uninitialized, kmem::double_word, Source>;

/// Room for the largest burst. Only what is used becomes resident.
struct buffered {
  static constexpr std::size_t bytes = std::size_t{128} << 20;
  std::unique_ptr<char[]> buffer = std::make_unique_for_overwrite<char[]>(bytes);
};

struct with_arena : buffered {
  kmem::arena arena{buffer.get(), bytes};
  void start_over() { arena.reset(); }
};

struct fixed_arena : with_arena {
  auto memory() { return plain<kmem::arena_source>{.source = {&arena}}; }
};

struct arena_then_heap : with_arena {
  auto memory() { return plain<kmem::fallback_source<kmem::arena_source, slabs>>{.source = {.first = {&arena}}}; }
};

/// At its best: in line, with no virtual call.
struct monotonic final : std::pmr::monotonic_buffer_resource {
  using monotonic_buffer_resource::monotonic_buffer_resource;
  [[gnu::always_inline]] void* allocate(std::size_t size) { return do_allocate(size, alignof(std::max_align_t)); }
  [[gnu::always_inline]] void deallocate(void* p, std::size_t size) {
    do_deallocate(p, size, alignof(std::max_align_t));
  }
};

struct standard_arena : buffered {
  monotonic resource{buffer.get(), bytes};
  auto& memory() { return resource; }
  void start_over() { resource.release(); }
};

struct chunked_arena {
  kmem::growing_arena<slabs> arena;
  auto memory() { return plain<kmem::growing_arena_source<slabs>>{.source = {&arena}}; }
  void start_over() { arena.reset(); }
};

struct standard_chunked_arena {
  monotonic resource{slabs::page_size};
  auto& memory() { return resource; }
  void start_over() { resource.release(); }
};

struct recorded : buffered {
  kmem::recorder<default_heap> recorder;
  recorded() { recorder.start(buffer.get(), recorder.bytes_per_event); }
  auto memory() { return plain<kmem::recording_source<slabs, decltype(recorder)>>{.source = {.recorder = &recorder}}; }

  /// `start` clears its buffer, so it gets only as much as the last round needed.
  void start_over() {
    recorder.start(buffer.get(), std::min(bytes, (recorder.recorded() + recorder.missed()) * recorder.bytes_per_event));
  }
};

/// Each thread is a board of its own. The region holds the largest burst, and its bitmap counts as held.
struct small_heap : buffered {
  kmem::heap<bench::board, kmem::small_options> heap;
  small_heap() {
    if (!heap.add_region(buffer.get(), bytes / 2 + bytes / 64)) bench::board::fatal("the heap refused a region");
  }
  auto memory() { return plain<kmem::heap_source<decltype(heap)>>{.source = {&heap}}; }
  void start_over() {}
};

/// Gives each thread a `State`, which starts over when it has served 256 KiB and no block is live. The counting costs
/// each of them the same.
template <class State>
struct in_rounds {
  [[gnu::always_inline]] static void* allocate(std::size_t size) {
    if (KMEM_UNLIKELY(own == nullptr)) set_up();
    taken += size;
    return own->memory().allocate(size);
  }

  [[gnu::always_inline]] static void deallocate(void* block, std::size_t size) {
    own->memory().deallocate(block, size);
    freed += size;
    if (KMEM_UNLIKELY(freed >= 256 << 10 && freed == taken)) {
      own->start_over();
      taken = freed = 0;
    }
  }

 private:
  [[gnu::noinline]] static void set_up() {
    static thread_local State state;
    own = &state;
  }

  static inline thread_local constinit State* own = nullptr;
  static inline thread_local constinit std::size_t taken = 0, freed = 0;
};

/// One allocator for all threads. It is not const, so its pointers are loaded as a user's would be.
template <auto& Memory>
struct shared {
  [[gnu::always_inline]] static void* allocate(std::size_t size) { return Memory.allocate(size); }
  [[gnu::always_inline]] static void deallocate(void* block, std::size_t size) { Memory.deallocate(block, size); }
};

constinit kmem::quota<default_heap> budget(kmem::unlimited);
constinit plain<kmem::quota_source<slabs, decltype(budget)>> charged{.source = {.quota = &budget}};
constinit plain<kmem::heap_source<decltype(default_heap)>> chosen;

}  // namespace

int main(int argc, char** argv) {
  chosen.source.heap = bench::hidden(&default_heap);
  bench::add<in_rounds<fixed_arena>>("arena_source");
  bench::add<in_rounds<arena_then_heap>>("fallback_source");
  bench::add<in_rounds<standard_arena>>("monotonic_buffer_resource");
  bench::add<in_rounds<chunked_arena>>("growing_arena_source");
  bench::add<in_rounds<standard_chunked_arena>>("monotonic_buffer_resource,growing");
  bench::add<in_rounds<recorded>>("recording_source");
  bench::add<in_rounds<small_heap>>("small_heap");
  bench::add<shared<charged>>("quota_source");
  bench::add<shared<chosen>>("heap_source");
  benchmark::SetBenchmarkFilter("^sweep_");
  return bench::run(argc, argv);
}
