// Uses the core, or with DIALECT and DEFINE_API one dialect, on a heap of PORT and OPTIONS. It is compiled, never run.
#include <kmem/kmem.hpp>

#include "ports.hpp"

constinit kmem::heap<PORT, kmem::OPTIONS> heap;

#ifdef DIALECT

#include DIALECT
DEFINE_API(heap)

#else

#include <kmem/conformance.hpp>

struct port_rig {
  static void print(const char* line);
  static unsigned cpus();
  static void run_threads(unsigned count, void (*work)(void*, unsigned), void* argument);
  static void set_interrupt_handler(void (*handler)(void*), void* argument);
};

struct object {
  int value = 1;
};

template <class Heap>
void use_records(Heap& h) {
  if constexpr (Heap::is_checked) {
    kmem::verify(h);
    kmem::print_leaks(h, kmem::find_leaks(h), port_rig::print);
  }
}

bool use_core(void* memory, size_t size, const kmem::placement& where) {
  kmem::allocator<kmem::may_sleep, kmem::scrubbed, kmem::natural, kmem::slab_source<heap> > blocks;
  kmem::allocator<kmem::no_sleep, kmem::zeroed, kmem::page_aligned, kmem::umem_source<heap> > pages;
  const bool added = heap.add_region(memory, size);
  blocks.deallocate(blocks.allocate(size), size);
  pages.deallocate(pages.allocate(size), size);
  heap.deallocate_any(heap.allocate({size}, {}, where).data);
  kmem::destroy_array(blocks, kmem::create_array<object>(blocks, size));
  const auto owner = kmem::make_owned<object>(blocks);
  kmem::object_cache<object, heap> cache("objects");
  cache.deallocate(cache.allocate());
  kmem::print_statistics(heap, port_rig::print);
  use_records(heap);
  return added && kmem::check_conformance<port_rig>(heap).failed == 0 && heap.release_all();
}

#endif
