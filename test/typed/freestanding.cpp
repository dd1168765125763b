// Only compiled: the typed API as a kernel sees it, with no C++ headers and with the usual names taken by macros.
#define min(a, b) taken
#define max(a, b) taken
#define current taken()
#define panic(...) taken
#define PAGE_SIZE 4096
#include <kmem/kmem.hpp>

struct board {
  static constexpr size_t page_size = PAGE_SIZE;
  static unsigned long disable_interrupts() noexcept;
  static void restore_interrupts(unsigned long) noexcept;
  [[noreturn]] static void fatal(const char*) noexcept;
};

extern template class kmem::heap<board>;
constinit kmem::heap<board> heap;
using memory = kmem::allocator<kmem::no_sleep, kmem::scrubbed, kmem::double_word, kmem::slab_source<heap>>;

KMEM_DEFINE_OPERATOR_NEW(heap)

struct plain {};
struct alignas(64) member : plain, kmem::allocated_by<memory> {};

bool use_everything() {
  delete new member;
  const kmem::owned_base<plain, memory> object = kmem::make_owned<member>(memory{});
  return object && kmem::make_owned_array<member>(memory{}, 2) && kmem::make_owned_buffer(memory{}, 1) &&
         kmem::make_owned_umem(memory{}, 1);
}
