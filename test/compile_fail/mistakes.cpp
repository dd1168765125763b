// Compiles as it stands. Each #ifdef adds one mistake, and lists what the first lines of the error must hold.
#include <kmem/kmem.hpp>
#include <kmem/source/fallback.hpp>

namespace {

struct masks {
  static unsigned long disable_interrupts() noexcept { return 0; }
  static void restore_interrupts(unsigned long) noexcept {}
};
struct stops {
  [[noreturn]] static void fatal(const char*) noexcept { __builtin_trap(); }
};
struct paged {
  static constexpr size_t page_size = 4096;
};
struct board : masks, stops, paged {};

constinit kmem::heap<board> heap;
using source = kmem::slab_source<heap>;
using good = kmem::allocator<kmem::no_sleep, kmem::zeroed, kmem::double_word, source>;
[[maybe_unused]] constexpr good fallible;

struct base {
  virtual ~base() = default;
};
struct derived final : base {};

}  // namespace

// Policies.

#ifdef WRONG_ORDER  // SleepPolicy; zeroed
kmem::allocator<kmem::zeroed, kmem::no_sleep, kmem::double_word, source> a;
#endif

#ifdef WRONG_ORDER_OF_THE_LAST_TWO  // AlignmentPolicy; slab_source
kmem::allocator<kmem::no_sleep, kmem::zeroed, source, kmem::double_word> a;
#endif

#ifdef ALIGNED_48  // 48; needs a power of two
kmem::allocator<kmem::no_sleep, kmem::zeroed, kmem::aligned<48>, source> a;
#endif

#ifdef TIMEOUT_WITH_NO_CLOCK  // needs a clock; now()
kmem::allocator<kmem::sleep_at_most<10>, kmem::zeroed, kmem::double_word, source> a;
#endif

#ifdef CACHE_TIMEOUT_WITH_NO_CLOCK  // needs a clock; now()
int* f(kmem::object_cache<int, heap>& cache) { return cache.allocate(kmem::sleep_at_most<10>{}); }
#endif

#ifdef NO_ACQUIRE  // SleepPolicy; acquire
struct mine {};
kmem::allocator<mine, kmem::zeroed, kmem::double_word, source> a;
#endif

#ifdef NO_ON_DEALLOCATE  // ZeroPolicy; on_deallocate
struct mine {
  static void on_allocate(kmem::block) noexcept;
};
kmem::allocator<kmem::no_sleep, mine, kmem::double_word, source> a;
#endif

#ifdef NOT_NOEXCEPT  // AlignmentPolicy; noexcept
struct mine {
  static size_t alignment(size_t, size_t);
};
kmem::allocator<kmem::no_sleep, kmem::zeroed, mine, source> a;
#endif

#ifdef NO_DEALLOCATE  // PageSource; deallocate
struct mine : paged {
  static kmem::block allocate(kmem::layout, const kmem::request&) noexcept;
};
kmem::allocator<kmem::no_sleep, kmem::zeroed, kmem::double_word, mine> a;
#endif

#ifdef FALLBACK_WITH_NO_OWNER  // cannot tell whose block is freed
struct mine : paged {
  static kmem::block allocate(kmem::layout, const kmem::request&) noexcept;
  static void deallocate(void*, kmem::layout, kmem::caller) noexcept;
};
kmem::fallback_source<mine, mine> s;
#endif

#ifdef WRAPPED_SOURCE_NOT_CONST  // needs const or static functions
struct mine : source {
  kmem::block allocate(kmem::layout, const kmem::request&) noexcept;
};
kmem::fallback_source<mine, source> s;
#endif

// Ports.

#ifdef NO_FATAL  // Platform; fatal
struct mine : masks, paged {};
kmem::heap<mine> h;
#endif

#ifdef NO_PAGE_SIZE  // Platform; page_size
struct mine : masks, stops {};
kmem::heap<mine> h;
#endif

#ifdef NO_RESTORE_INTERRUPTS  // Platform; restore_interrupts
struct mine : stops, paged {
  static int disable_interrupts() noexcept;
};
kmem::heap<mine> h;
#endif

#ifdef WAIT_WITH_NO_WAKE  // Platform; wake
struct mine : board {
  static void wait(const uint32_t*, uint32_t, uint64_t) noexcept;
};
kmem::heap<mine> h;
#endif

// The typed API.

#ifdef DESTROY_THROUGH_A_BASE  // cannot know the size
void f(base* p) { kmem::destroy(good{}, p); }
#endif

#ifdef ADOPT_THROUGH_A_BASE  // cannot know the size
void f(base* p) { kmem::owned<base, good> owner(good{}, p); }
#endif

#ifdef OWN_THROUGH_A_BASE  // conversion from; derived
kmem::owned<base, good> owner = kmem::make_owned<derived>(good{});
#endif

#ifdef CREATE_AN_ARRAY_TYPE  // use create_array
auto* p = kmem::create<int[4]>(good{});
#endif

#ifdef RESULT_IGNORED  // nodiscard
void f() { kmem::create<int>(good{}); }
#endif

#ifdef OWNER_IGNORED  // nodiscard
void f() { kmem::make_owned_buffer(good{}, 1); }
#endif

#ifdef FALLIBLE_GLOBAL_NEW  // plain new must not give null
KMEM_DEFINE_OPERATOR_NEW_WITH(fallible, fallible)
#endif
