#include "heap.h"

#include <kmem/conformance.hpp>

#include "port.hpp"
#include "rig.h"

namespace {

// A type of this file alone makes every function of the heap local. objtool cannot tell that a weak one never returns.
struct port : linux_port {};

constinit kmem::heap<port> heap;

template <class Sleep>
using allocator = kmem::allocator<Sleep, kmem::uninitialized, kmem::double_word, kmem::slab_source<heap>>;

struct rig {
  static constexpr auto print = rig_print;
  static constexpr auto cpus = rig_cpus;
  static constexpr auto run_threads = rig_run_threads;
  static constexpr auto set_interrupt_handler = rig_set_hard_handler;
};

}  // namespace

void* heap_alloc(size_t size) { return allocator<kmem::may_sleep>{}.allocate(size); }
void* heap_alloc_atomic(size_t size) { return allocator<kmem::no_sleep>{}.allocate(size); }
void* heap_try_alloc(size_t size) { return heap.allocate(size, {.up_to = kmem::effort::reclaim, .may_fail = true}); }
void* heap_alloc_cold(size_t size) {
  return heap.allocate({size}, {.up_to = kmem::effort::flush, .may_fail = true}, {.cold = true}).data;
}
void heap_free(void* p, size_t size) { allocator<kmem::no_sleep>{}.deallocate(p, size); }
void heap_free_any(void* p) { heap.deallocate_any(p); }

void heap_maintain() { heap.maintain(); }
void heap_set_limit(size_t bytes) { heap.set_limit(bytes); }
size_t heap_idle() { return heap.idle(); }
void heap_reap(bool io, bool file_system) { heap.reap({io, file_system}); }
bool heap_release_all() { return heap.release_all(); }

void heap_check_conformance() { kmem::check_conformance<rig>(heap); }
