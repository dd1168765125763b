// The platform for a Linux process: a thread is a CPU, and a signal is an interrupt.
#pragma once

#include <kmem/heap/fork.hpp>
#include <kmem/heap/heap.hpp>
#include <kmem/hosted/limit.hpp>
#include <kmem/hosted/sites.hpp>
#include <kmem/hosted/threads.hpp>

/// The heap's page. Raise it, for the whole program, where the system's is larger: else no page is wired or discarded
/// unless it happens to fill one of the system's.
#ifndef KMEM_HOSTED_PAGE_SIZE
#define KMEM_HOSTED_PAGE_SIZE 4096
#endif

namespace kmem::hosted {

/// Derive from this or from `checked_options` to make a heap of your own: see `heap_for`.
struct options : kmem::default_options {
  static constexpr size_t cpu_large_cache_bytes = size_t{256} << 20;  // a capacity; only what was freed is held
  static constexpr bool wired = false;      ///< Locks every page, and fails to grow where it may not.
  static constexpr bool huge_pages = true;  ///< Asks for them beyond the first 2 MiB.
};

struct checked_options : kmem::checked_options {
  static constexpr bool wired = false;
  static constexpr bool huge_pages = true;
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

template <class Options>
struct hosted_platform : process {
  static_assert(
      requires { Options::wired&& Options::huge_pages; },
      "kmem: derive a hosted heap's options from kmem::hosted::options or kmem::hosted::checked_options");
  static constexpr size_t page_size = KMEM_HOSTED_PAGE_SIZE;
  static constexpr zone zones[] = {{}, {.kind = zone_kind::dma, .highest = hosted::dma_zone_bytes - 1}};

  using cpu_registry = thread_registry<hosted_platform>;
  using memory_tool = process_memory_tool;

  static constexpr uint64_t simulated_base(unsigned zone) noexcept { return zone == 0 ? hosted::dma_zone_bytes : 0; }
  static size_t capacity(unsigned zone) noexcept {
    return zone == 0 ? capacity_.load<relaxed>() : hosted::dma_zone_bytes;
  }

  static block grow(const growth& g) noexcept {
    if (g.zone == 0) return mapping::grow(g, Options::huge_pages, Options::wired);
    // The DMA zone is mapped whole, once. Whoever loses the race to do so finds it empty for that moment.
    if (dma_mapped_.exchange(true)) return {};
    growth whole = g;
    whole.minimum = whole.wanted = hosted::dma_zone_bytes;
    const block b = mapping::grow(whole, false, Options::wired);
    dma_mapped_.store(b.data != nullptr);
    return b;
  }

  static void release(void* p, size_t size) noexcept { mapping::release(p, size); }
  static bool discard(void* p, size_t size) noexcept { return !Options::wired && mapping::discard(p, size); }
  static bool wire(void* p, size_t size) noexcept { return Options::wired || mapping::wire(p, size); }

  static void unwire(void* p, size_t size) noexcept {
    if (!Options::wired) mapping::unwire(p, size);
  }

  static void describe(const void* site, char* buffer, size_t size) noexcept { describe_site(site, buffer, size); }

  // For the registry.
  static void on_first_use() noexcept;
  static void on_thread_exit() noexcept;
  static void before_fork() noexcept;
  static void after_fork(bool in_child) noexcept;

 private:
  static inline constinit atomic<size_t> capacity_;
  static inline constinit atomic<bool> dma_mapped_;
};

}  // namespace kmem::detail

namespace kmem::hosted {

/// The one heap with these options. It needs no set-up, and reads KMEM_LIMIT when it is first used.
template <class Options>
inline constinit heap<detail::hosted_platform<Options>, Options> heap_for;

// These two are objects, and `heap_for` refers to them: inside a template, GCC 12 takes no reference as an argument.
inline constinit heap<detail::hosted_platform<options>, options> default_heap;
inline constinit heap<detail::hosted_platform<checked_options>, checked_options> checked_heap;
template <>
inline constexpr auto& heap_for<options> = default_heap;
template <>
inline constexpr auto& heap_for<checked_options> = checked_heap;

}  // namespace kmem::hosted

namespace kmem::detail {

template <class Options>
void hosted_platform<Options>::on_first_use() noexcept {
  capacity_.store(mapping::capacity());
  core_of(hosted::heap_for<Options>).slabs.pages.set_limit(limit_from_environment());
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
