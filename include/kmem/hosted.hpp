// The platform for a Linux process: a thread is a CPU, and a signal is an interrupt.
#pragma once

#include <kmem/heap/heap.hpp>
#include <kmem/hosted/addresses.hpp>
#include <kmem/hosted/fork.hpp>
#include <kmem/hosted/limit.hpp>
#include <kmem/hosted/reaper_thread.hpp>
#include <kmem/hosted/sites.hpp>
#include <kmem/hosted/threads.hpp>
#include <kmem/source/fatal.hpp>

/// The heap's page. Raise it, for the whole program, where the system's is larger: else no page is wired or discarded
/// unless it happens to fill one of the system's.
#ifndef KMEM_HOSTED_PAGE_SIZE
#define KMEM_HOSTED_PAGE_SIZE 4096
#endif

namespace kmem::hosted {

/// Derive from this or from `checked_options` to make a heap of your own: see `heap_for`.
struct options : kmem::default_options {
  static constexpr size_t cpu_large_cache_bytes = size_t{256} << 20;  // a bound; the budget is nearly always less
  static constexpr bool wired = false;      ///< Locks every page, and fails to grow where it may not.
  static constexpr bool huge_pages = true;  ///< Asks for them for small blocks, beyond the first 2 MiB.
  static constexpr bool reaper = true;      ///< Starts a thread that gives idle memory back, once there is need of one.
};

struct hardened_options : options {
  static constexpr bool hardened = true;
};

struct checked_options : kmem::checked_options {
  static constexpr bool wired = false;
  static constexpr bool huge_pages = true;
  static constexpr bool reaper = true;
};

inline constexpr unsigned dma_zone = 1;
inline constexpr size_t dma_zone_bytes = size_t{16} << 20;

/// Marks a signal handler as one, which a process cannot tell by itself. Only the context checks need it.
class interrupt_scope : detail::immovable {
 public:
  interrupt_scope() noexcept { ++detail::process::interrupt_depth; }
  ~interrupt_scope() { --detail::process::interrupt_depth; }
};

}  // namespace kmem::hosted

namespace kmem::detail {

/// A source with no platform of its own, such as an arena, panics as a hosted heap does, unless the program says how.
inline const bool has_fatal_handler = []() noexcept {
  void (*none)(const char*) = nullptr;
  return fatal_handler.compare_exchange(none, process::fatal);
}();

template <class Options>
struct hosted_platform;

/// The hooks that an option can take away.
template <class Options>
struct discard_hooks {
  static constexpr bool discards_anywhere = true;
  static bool discard(void* p, size_t size, bool dense = false) noexcept {
    return mapping::discard(p, size, Options::huge_pages && dense);
  }
};

template <class Options>
struct reaper_hooks {
  static bool start_reaper(bool for_callbacks) noexcept {
    return reaper_threads<hosted_platform<Options>>::start(for_callbacks);
  }
  static bool reaper_is_wanting() noexcept { return reaper_threads<hosted_platform<Options>>::is_wanting(); }
  static void wake_reaper() noexcept { reaper_threads<hosted_platform<Options>>::wake(); }
};

template <class Options>
concept IsWired = Options::wired;
template <class Options>
concept RefusesReaper = !Options::reaper;

template <class Options>
struct hosted_platform : process,
                         only_if<!IsWired<Options>, discard_hooks<Options>>,
                         only_if<!RefusesReaper<Options>, reaper_hooks<Options>> {
  static_assert(
      requires { Options::wired&& Options::huge_pages; },
      "kmem: derive a hosted heap's options from kmem::hosted::options or kmem::hosted::checked_options");
  static constexpr size_t page_size = KMEM_HOSTED_PAGE_SIZE;
  static constexpr zone zones[] = {{}, {.kind = zone_kind::dma, .highest = hosted::dma_zone_bytes - 1}};

  static constexpr size_t huge_page_size = mapping::huge_page;

  using cpu_storage = thread_registry<hosted_platform>;
  using thread_storage = cpu_storage;
  using region_placer = simulated_addresses<hosted_platform, hosted::dma_zone_bytes>;
  using memory_tool = process_memory_tool;
  using reapers = reaper_threads<hosted_platform>;

  static size_t capacity(unsigned zone) noexcept {
    const size_t bytes = capacity_.load<relaxed>();
    return zone == 0 ? bytes : bytes >= hosted::dma_zone_bytes ? hosted::dma_zone_bytes : 0;
  }

  /// The limit on locked memory binds only some processes, so it counts once it has been met.
  static void review_capacity() noexcept {
    capacity_.store(
        lesser(mapping::capacity(), wiring_is_limited_.load() ? mapping::limit_on(RLIMIT_MEMLOCK) : SIZE_MAX));
  }

  static block grow(const growth& g) noexcept {
    growth asked = g;
    // A huge page is resident whole, which a small heap would notice. And so would a large block that is used sparsely.
    const bool is_first = g.zone == 0 && g.dense && g.minimum <= huge_page_size && first_dense_.load() == nullptr;
    if (is_first) asked.wanted = huge_page_size;
    if (g.zone != 0) {
      // The DMA zone is mapped whole, once. Whoever loses the race to do so finds it empty for that moment.
      if (dma_mapped_.exchange(true)) return {};
      asked.minimum = asked.wanted = hosted::dma_zone_bytes;
    }
    const auto [b, could_not_wire] =
        mapping::grow(asked, !is_first && wants_huge_pages(g.zone, g.dense), Options::wired);
    if (is_first) first_dense_.store(b.data);
    if (g.zone != 0) dma_mapped_.store(b.data != nullptr);
    if (could_not_wire) wiring_is_limited_.store(true);
    if (!b) review_capacity();
    return b;
  }

  static bool has_huge_pages(const region<page_size>& r) noexcept {
    return r.given != first_dense_.load() && wants_huge_pages(r.zone, r.dense);
  }

  static void release(void* p, size_t size) noexcept {
    void* first = p;
    first_dense_.compare_exchange(first, nullptr);
    mapping::release(p, size);
  }

  static bool wire(void* p, size_t size) noexcept { return Options::wired || mapping::wire(p, size); }

  static void unwire(void* p, size_t size) noexcept {
    if (!Options::wired) mapping::unwire(p, size);
  }

  static void describe(const void* site, char* buffer, size_t size) noexcept { describe_site(site, buffer, size); }

  // For the registry and the reaper.
  static bool maintain(bool ticks) noexcept;
  static void on_deserted() noexcept { reapers::wake(); }
  static void on_unload() noexcept { reapers::stop(); }
  static void on_first_use() noexcept;
  static void on_thread_exit() noexcept;
  static void before_fork() noexcept;
  static void after_fork(bool in_child) noexcept;

 private:
  static bool wants_huge_pages(unsigned zone, bool dense) noexcept {
    return Options::huge_pages && zone == 0 && (dense || Options::wired);
  }

  static inline constinit atomic<void*> first_dense_;
  static inline constinit atomic<size_t> capacity_;
  static inline constinit atomic<bool> dma_mapped_, wiring_is_limited_;
};

}  // namespace kmem::detail

namespace kmem::hosted {

/// The one heap with these options. It needs no set-up, and reads KMEM_LIMIT when it is first used.
template <class Options>
inline constinit heap<detail::hosted_platform<Options>, Options> heap_for;

// These are objects, and `heap_for` refers to them: inside a template, GCC 12 takes no reference as an argument.
inline constinit heap<detail::hosted_platform<options>, options> default_heap;
inline constinit heap<detail::hosted_platform<checked_options>, checked_options> checked_heap;
inline constinit heap<detail::hosted_platform<hardened_options>, hardened_options> hardened_heap;
template <>
inline constexpr auto& heap_for<hardened_options> = hardened_heap;
template <>
inline constexpr auto& heap_for<options> = default_heap;
template <>
inline constexpr auto& heap_for<checked_options> = checked_heap;

}  // namespace kmem::hosted

namespace kmem::detail {

template <class Options>
void hosted_platform<Options>::on_first_use() noexcept {
  review_capacity();
  core_of(hosted::heap_for<Options>).supply.set_limit(limit_from_environment());
}

/// It runs no reclaimer that did not ask for the reaper's thread: a program that has one thread may count on that.
template <class Options>
bool hosted_platform<Options>::maintain(bool ticks) noexcept {
  auto& core = core_of(hosted::heap_for<Options>);
  return core.reaper.maintain(core, which_reclaimers::reapers_own, ticks);
}

template <class Options>
void hosted_platform<Options>::on_thread_exit() noexcept {
  hosted::heap_for<Options>.flush_cpu();
}

template <class Options>
void hosted_platform<Options>::before_fork() noexcept {
  detail::before_fork(core_of(hosted::heap_for<Options>));
}

template <class Options>
void hosted_platform<Options>::after_fork(bool in_child) noexcept {
  if (in_child) reapers::forget_others();
  detail::after_fork(core_of(hosted::heap_for<Options>), in_child);
}

}  // namespace kmem::detail

/// Spares each file that sees it from compiling the slow paths of `heap_for<Options>`. One file must then use
/// KMEM_INSTANTIATE_HOSTED_HEAP.
#define KMEM_EXTERN_HOSTED_HEAP(...) KMEM_HOSTED_TEMPLATES(extern template, __VA_ARGS__)
#define KMEM_INSTANTIATE_HOSTED_HEAP(...) KMEM_HOSTED_TEMPLATES(template, __VA_ARGS__)

// Internal. NOLINTBEGIN(bugprone-macro-parentheses): the argument is a keyword
#define KMEM_HOSTED_TEMPLATES(keywords, ...)                                          \
  keywords class kmem::heap<kmem::detail::hosted_platform<__VA_ARGS__>, __VA_ARGS__>; \
  keywords class kmem::detail::thread_registry<kmem::detail::hosted_platform<__VA_ARGS__>>;
// NOLINTEND(bugprone-macro-parentheses)
