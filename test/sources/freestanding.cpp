// Only compiled: the sources as a kernel sees them, with no C++ headers and with the usual names taken by macros.
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include "../portability/hostile_macros.h"
// The library comes after the macros.
#include <kmem/allocator.hpp>
#include <kmem/source/check.hpp>
#include <kmem/source/fallback.hpp>
#include <kmem/source/growing_arena.hpp>
#include <kmem/source/quota.hpp>
#include <kmem/source/recording.hpp>

struct board {
  static constexpr size_t page_size = 4096;
  static unsigned long disable_interrupts() noexcept;
  static void restore_interrupts(unsigned long) noexcept;
  [[noreturn]] static void fatal(const char*) noexcept;
};

extern kmem::heap<board> heap;
char boot_bytes[256];
constinit kmem::arena early(boot_bytes, sizeof boot_bytes);
constinit kmem::quota<heap> budget(100);
constinit kmem::recorder<heap> events;

constexpr kmem::recording_source stacked{kmem::quota_source{kmem::arena_source{&early}, &budget}, &events};
constexpr kmem::allocator<kmem::may_sleep, kmem::scrubbed, kmem::natural, decltype(kmem::recording_source(stacked))>
    memory{.source = stacked};

bool use_everything(void** blocks, void (*print)(const char*)) {
  events.print(print);
  return memory.allocate_bulk(8, blocks, 2) && memory.reallocate(blocks[0], 8, 16) != nullptr;
}
