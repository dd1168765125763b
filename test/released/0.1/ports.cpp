// Each step of the porting guide, each hook and each option. Only compiled.
#include <kmem/c/linux.hpp>
#include <kmem/conformance.hpp>
#include <kmem/kmem.hpp>

struct required {
  static constexpr size_t page_size = 4096;
  [[noreturn]] static void fatal(const char* message) noexcept;
};

struct masks {
  static unsigned long disable_interrupts() noexcept;
  static void restore_interrupts(unsigned long state) noexcept;
};

struct pins {
  static void pin() noexcept;
  static void unpin() noexcept;
};

struct sleeps {
  static void wait(const uint32_t* word, uint32_t seen, uint64_t timeout) noexcept;
  static void wake(const uint32_t* word) noexcept;
  static uintptr_t thread() noexcept;
};

struct ticks {
  static uint64_t now() noexcept;
};

struct cpus {
  static constexpr unsigned max_cpus = 64;
  static unsigned cpu() noexcept;
};

struct fences {
  static void fence_cpus() noexcept;
};

struct grows {
  static kmem::block grow(const kmem::growth& g) noexcept;
};

struct the_rest {
  struct spin_lock {
    uint32_t word;
    void lock() noexcept;
    bool try_lock() noexcept;
    void unlock() noexcept;
  };
  using lock = spin_lock;
  static void relax() noexcept;
  static kmem::context context() noexcept;

  static void release(void* memory, size_t size) noexcept;
  static size_t capacity(unsigned zone) noexcept;
  static bool discard(void* memory, size_t size) noexcept;
  static bool wire(void* memory, size_t size) noexcept;
  static void unwire(void* memory, size_t size) noexcept;

  static constexpr kmem::zone zones[] = {{},
                                         {kmem::zone_kind::dma, 0, 0xffffff},
                                         {.kind = kmem::zone_kind::high},
                                         {.kind = kmem::zone_kind::normal, .node = 1, .highest = UINT64_MAX}};
  static unsigned node() noexcept;
  static uint64_t physical_address(const void* p) noexcept;

  static void log(const char* line) noexcept;
  static int vsnprintf(char* buffer, size_t size, const char* format, va_list arguments) noexcept;
  static void describe(const void* site, char* buffer, size_t size) noexcept;
  static bool peek(const void* from, void* to, size_t size) noexcept;
};

struct one_cpu : required, masks {};
struct one_pinned_cpu : required, pins, grows {
  static constexpr size_t page_size = 1024;
};
struct with_sleep : required, masks, sleeps, ticks {};
struct several_cpus : required, masks, sleeps, cpus {};
struct pinned_cpus : required, pins, cpus {};
struct full_speed : required, pins, sleeps, cpus, fences {};

struct everything : required, pins, sleeps, ticks, cpus, fences, grows, the_rest {
  static constexpr size_t page_size = 65536;
  struct state {
    unsigned long status, mask;
  };
  static state disable_interrupts() noexcept;
  static void restore_interrupts(state saved) noexcept;
};

struct no_caches : kmem::default_options {
  static constexpr size_t emergency_divisor = 0;
  static constexpr size_t cpu_cache_bytes = 0;
  static constexpr size_t cpu_large_cache_bytes = 0;
  static constexpr size_t depot_bytes = 0;
  static constexpr size_t region_buckets = 1;
};

struct each_check : kmem::default_options {
  static constexpr bool check_pointers = true;
  static constexpr bool check_size = true;
  static constexpr bool red_zones = true;
  static constexpr bool poison = true;
  static constexpr size_t quarantine_bytes = 4096;
  static constexpr bool track_sites = true;
  static constexpr bool check_context = true;
  static constexpr bool check_flags = true;
  static constexpr bool inject_faults = true;
};

extern template class kmem::heap<one_cpu>;
template class kmem::heap<one_cpu>;
template class kmem::heap<one_pinned_cpu, no_caches>;
template class kmem::heap<with_sleep, kmem::checked_options>;
template class kmem::heap<several_cpus>;
template class kmem::heap<pinned_cpus>;
template class kmem::heap<full_speed>;

constinit kmem::heap<everything, each_check> heap;
static_assert(heap.page_size == 65536 && heap.zone_count == 4 && heap.has_clock && heap.is_checked);
static_assert(__is_same(decltype(heap)::platform, everything) && __is_same(decltype(heap)::options, each_check));
static_assert(!kmem::heap<one_cpu>::has_clock);

struct rig {
  static void print(const char* line);
  static unsigned cpus();
  static void run_threads(unsigned count, void (*work)(void* argument, unsigned index), void* argument);
  static void set_interrupt_handler(void (*handler)(void* argument), void* argument);
};

bool port_is_sound() { return kmem::check_conformance<rig>(heap).failed == 0; }

KMEM_DEFINE_LINUX_API(heap)

namespace std {
struct nothrow_t {};
inline constexpr nothrow_t nothrow;
}  // namespace std

KMEM_DEFINE_OPERATOR_NEW(heap)
